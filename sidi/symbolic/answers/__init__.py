"""Verdicts, combinations and equivalents. They know neither the kind of data nor the solver."""
