"""Exact numbers and polynomial systems, with no word of particles."""
