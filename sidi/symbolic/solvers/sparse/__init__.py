"""Chains, stars and other sparse networks, by their determinants first."""
