"""Ideal tracks, which give the exact position or signal at every switch."""
