# Can the total density of a three-state velocity-jump process fix its switching?
#
# The model of Ceccarelli, Browning and Baker (2026). Not quite: set A and its
# time reversal B give the same density. Try `sidi report` and `sidi design`.
name: Three-state velocity-jump model

# A name is an unknown parameter, and a number is known. A particle leaves a
# state at its `rate`, and picks the next one with the `jumps` probabilities.
states:
  1: {velocity: v1, rate: lambda1, jumps: {2: p12, 3: 1 - p12}}
  2: {velocity: v2, rate: lambda2, jumps: {1: p21, 3: 1 - p21}}
  3: {velocity: v3, rate: lambda3, jumps: {1: p31, 2: 1 - p31}}

initial:
  weights: [a1, a2, 1 - a1 - a2] # or known numbers, `stationary`, `arbitrary`
  profile: exp(-x^2/25) / sqrt(25*pi)

observe: total

# Numbers are exact. The first set is the default; A to E are the paper's.
parameter_sets:
  A: &A
    {v1: 20, v2: -15, v3: 0, lambda1: 1, lambda2: 1/2, lambda3: 3/10,
     p12: 1/5, p21: 3/10, p31: 7/10, a1: 237/1441, a2: 24/131}
  B: {<<: *A, p12: 66/395, p21: 79/220, p31: 158/235}
  C: {<<: *A, p12: 0, p21: 61/268, p31: 108/175, a1: 1479/10087, a2: 1608/10087}
  D: {<<: *A, p21: 47/50, p31: 23/42, a1: 1, a2: 0}
  E: {<<: *A, p12: 87/700, p21: 7/200, a1: 0, a2: 0}
  # The twin of A at equal weights. It is irrational, so these values are rounded.
  F: {<<: *A, p12: 0.110479568987682, p21: 0.196662684845376,
      p31: 0.670530160605855, a1: 1/3, a2: 1/3}
