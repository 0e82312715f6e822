# Do open and shut times give the rates of a channel with two shut states?
#
# A record of one channel shows its `signal`, the current. Binding is faster at a higher
# concentration c. Try `sidi io-equations --data trajectories`. The values are made up.
name: Ion channel, shut - shut - open
states:
  resting: {}
  bound: {}
  open: {signal: 1}
transitions:
  resting -> bound: k_on*c
  bound -> resting: k_off
  bound -> open: beta
  open -> bound: alpha
detailed_balance: true # a chain has no cycle; add resting -> open and back to see it act
initial:
  weights: stationary
experiments:
  - {name: low, parameters: {c: 1}}
parameter_sets:
  A: {k_on: 0.3, k_off: 1.2, beta: 2, alpha: 1}
