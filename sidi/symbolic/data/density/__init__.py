"""Population averages: densities in space, or the time courses of a well-mixed model."""
