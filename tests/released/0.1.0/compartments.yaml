# Can blood samples after one dose tell where a drug is cleared?
#
# Two well-mixed compartments, with loss from both. They cannot: `sidi report`
# gives the combinations that they fix instead. The values are made up.
name: Two compartments, cleared from both
states:
  blood: {decay: k10}
  tissue: {decay: k20}
transitions:
  blood -> tissue: k12
  tissue -> blood: k21
initial:
  weights: {blood: 1}
  profile: uniform # well mixed: the weights are the dose
observe:
  concentration: {blood: 1/V}
parameter_sets:
  A: {k10: 0.3, k20: 0.05, k12: 0.8, k21: 0.4, V: 5}
