"""The dynamics: a system of equations, and the matrices that a linear one has."""
