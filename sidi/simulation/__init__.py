"""Floating-point counterparts of the exact results: densities, particles and estimators."""
