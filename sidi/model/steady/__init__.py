"""Steady states of non-linear models: their formulas, their equations, and their values."""
