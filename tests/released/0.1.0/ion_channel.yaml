# Do open and shut times give the rates of a channel with two shut states?
#
# The current plays the part of the velocity: a track is the charge that has
# passed. Try `sidi io-equations --data trajectories`. The values are made up.
name: Ion channel, shut - shut - open
states:
  resting: {velocity: 0}
  bound: {velocity: 0}
  open: {velocity: 1}
transitions:
  resting -> bound: k_on
  bound -> resting: k_off
  bound -> open: beta
  open -> bound: alpha
initial:
  weights: stationary
parameter_sets:
  A: {k_on: 0.3, k_off: 1.2, beta: 2, alpha: 1}
