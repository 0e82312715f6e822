"""Parameters to data, in floats: densities, particles, and what an instrument records of them."""
