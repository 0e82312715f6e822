# How well does a scratch assay fix the motility and the growth of cells?
name: Scratch assay
equations:
  u: D*u_xx + r*u*(1 - u/K)  # Fisher and Kolmogorov's model, in micrometres and hours
initial: {amounts: [0.3], profile: step(abs(x) - 200)}
observe: {cells: u}
measurement:
  density: {times: [6, 12, 24, 36, 48], x: {from: -600, to: 600, count: 25}, noise: 0.03}
parameter_sets:
  A: {D: 300, r: 0.06, K: 1}
