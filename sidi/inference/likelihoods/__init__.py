"""Likelihoods, one for each instrument."""
