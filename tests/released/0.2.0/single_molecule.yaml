# How many tracks does it take to measure how long a protein stays bound?
name: Single-molecule tracking
dimensions: 2
states:
  free: {diffusion: D, decay: bleach}
  bound: {decay: bleach}
transitions:
  free -> bound: k_on
  bound -> free: k_off
initial:
  weights: stationary
measurement:  # in µm and s
  tracks: {frame: 0.005, exposure: 0.005, noise: sigma, count: 500, frames: 30}
parameter_sets:
  A: {D: 0.5, k_on: 2, k_off: 1, bleach: 3, sigma: 0.03}
