# How many models share one density when four states may switch in every way?
#
# There are 84 over the complex numbers; `sidi solve-equivalents` lists the
# admissible ones. The values are made up.
name: Four states, fully connected
states:
  1: {velocity: v1}
  2: {velocity: v2}
  3: {velocity: v3}
  4: {velocity: v4}
transitions:
  1 -> 2: q12
  1 -> 3: q13
  1 -> 4: q14
  2 -> 1: q21
  2 -> 3: q23
  2 -> 4: q24
  3 -> 1: q31
  3 -> 2: q32
  3 -> 4: q34
  4 -> 1: q41
  4 -> 2: q42
  4 -> 3: q43
initial:
  weights: [a1, a2, a3, 1 - a1 - a2 - a3]
parameter_sets:
  A: {v1: -2, v2: -1/2, v3: 1, v4: 3, a1: 0.2, a2: 0.3, a3: 0.1,
      q12: 0.9, q13: 1.1, q14: 0.7, q21: 1.3, q23: 0.8, q24: 1,
      q31: 0.6, q32: 1.2, q34: 1.4, q41: 1, q42: 0.9, q43: 1.5}
