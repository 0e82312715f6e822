"""The core. A kind of data is a list of invariants (`Invariants`).

`density` and `trajectories` make such lists. Verdicts, combinations and
equivalents work on a list, and do not know where it came from.
"""
