"""`estimate`, and which file holds what."""
