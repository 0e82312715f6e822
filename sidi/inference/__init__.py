"""Data to parameters: likelihoods, fits and information."""
