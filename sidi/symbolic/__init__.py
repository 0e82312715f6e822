"""The exact core, from the bottom up: `symmetry`, `data`, `solvers`, `answers`."""
