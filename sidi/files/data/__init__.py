"""Data files: tracks, tables of readings, and lists of starts."""
