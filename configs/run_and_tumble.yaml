# Can the spread of a bacterial colony give the speed, tumble time and bias?
#
# Cells swim either way at one speed. They tumble less often when they go up the
# gradient, and leave a tumble in a random direction. The values are made up.
name: Run and tumble in a gradient
states:
  up: {velocity: speed}
  down: {velocity: -speed}
  tumble: {rate: resume, jumps: {up: 1/2, down: 1/2}}
transitions:
  up -> tumble: alpha*(1 - bias)
  down -> tumble: alpha*(1 + bias)
initial:
  weights: {tumble: 1}
  profile: exp(-x^2/100) / sqrt(100*pi)
bounds:
  speed: [0, null]
parameter_sets:
  A: {speed: 20, resume: 10, alpha: 1, bias: 0.2}
