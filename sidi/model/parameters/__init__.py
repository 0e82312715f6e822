"""Parameter sets, and a model with one of them chosen."""
