# Can one recovery curve after photobleaching give both diffusion and binding?
name: FRAP
dimensions: 2
states:  # the bleached molecules
  free: {diffusion: D}
  bound: {}
transitions:
  free -> bound: k_on
  bound -> free: k_off
initial:
  weights: stationary
  profile: step(2 - r)  # a disc with a radius of 2 µm
observe:
  brightness: 1 - depth*(free + bound)
measurement:
  density:
    times: {from: 0.1, to: 30, count: 300}
    region: {radius: 2}
    noise: 0.01
parameter_sets:
  slow: {D: 5, k_on: 0.3, k_off: 0.2, depth: 0.7}
  fast: {D: 5, k_on: 300, k_off: 200, depth: 0.7}
