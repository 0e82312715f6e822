"""The kinds of data. Each is a list of invariants: two sets give the same data iff these agree."""
