"""Densities of non-linear models in space, by their Taylor series at one place."""
