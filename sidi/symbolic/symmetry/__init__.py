"""Relabellings: the permutations of the states that map a model onto itself."""
