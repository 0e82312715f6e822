"""Records of individuals: tracks of particles, or the signal of a single channel."""
