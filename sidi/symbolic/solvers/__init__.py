"""All parameter sets with given invariants. Each method is a `Solver`, listed in `order`."""
