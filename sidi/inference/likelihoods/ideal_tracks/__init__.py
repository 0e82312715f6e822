"""Estimates from tracks that give the exact position at every switch."""
