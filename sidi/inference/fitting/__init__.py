"""Maximum likelihood: the optimiser, its starts, and confidence intervals."""
