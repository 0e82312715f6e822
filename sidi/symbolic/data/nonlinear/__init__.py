"""Time courses of models that are not linear: their invariants are Taylor coefficients."""
