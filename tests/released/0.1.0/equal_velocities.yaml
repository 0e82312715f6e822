# What is left to learn when two states move at the same velocity?
#
# The special case of Ceccarelli, Browning and Baker (2026): four combinations,
# k1 to k4, from either kind of data. Using the name v twice ties the velocities.
name: Three states, two with one velocity
states:
  1: {velocity: v1, rate: lambda1, jumps: {2: p12, 3: 1 - p12}}
  2: {velocity: v, rate: lambda2, jumps: {1: p21, 3: 1 - p21}}
  3: {velocity: v, rate: lambda3, jumps: {1: p31, 2: 1 - p31}}
initial:
  weights: [a1, a2, 1 - a1 - a2]
parameter_sets:
  A: {v1: 20, v: -15, lambda1: 1, lambda2: 1/2, lambda3: 3/10,
      p12: 1/5, p21: 3/10, p31: 7/10, a1: 1/3, a2: 1/3}
