"""The core. A kind of data is a list of invariants (`Invariants`).

`density`, `trajectories` and `characteristics` make such lists. Verdicts, combinations and
equivalents work on a list, and do not know where it came from.
"""
