"""Polynomial systems, with no word of particles: rank, roots, and the msolve and SymPy back
ends.
"""
