# Does the total density of moving, dividing cells tell the two phases apart?
#
# The model of Browning et al. (arXiv:2309.15326), written as equations: each
# line is the right side of a state's time derivative. The values are made up.
name: Two-phase cell cycle with diffusion
equations:
  r: D1*r_xx - k1*r + 2*k2*g
  g: D2*g_xx + k1*r - k2*g
initial:
  weights: arbitrary # an unknown profile in each phase
parameter_sets:
  A: {D1: 3, D2: 1, k1: 0.1, k2: 0.25}
