"""Experiments: starts, inputs and outputs; the instruments, and what they record."""
