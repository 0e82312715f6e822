"""The solver for non-linear models: the Taylor system, and input-output equations."""
