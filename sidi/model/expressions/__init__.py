"""Expressions: the parser, exact values, formulas in one variable, and proved bounds on those."""
