# Can a photoactivated spot separate diffusion from binding, at unknown brightness?
#
# Free molecules diffuse and bound ones stay. The camera sees both, times a gain g.
# The values are made up.
name: Diffusion with reversible binding
states:
  free: {diffusion: D}
  bound: {}
transitions:
  free -> bound: k_on
  bound -> free: k_off
initial:
  weights: stationary
  profile: exp(-x^2)
observe:
  light: {free: g, bound: g}
parameter_sets:
  A: {D: 1.5, k_on: 0.4, k_off: 0.2, g: 120}
