# Do blood samples after one tablet give absorption, clearance and volume?
#
# Not quite: fast absorption with slow clearance looks just like the reverse.
# The values are made up.
name: One oral dose
equations:
  gut: -ka*gut
  blood: ka*gut - CL/V*blood
initial:
  amounts: {gut: 250} # mg
observe:
  concentration: blood/V
parameter_sets:
  A: {ka: 1.2, CL: 3, V: 35}
measurement: {density: {noise: 0.2, times: [0.25, 0.5, 1, 2, 4, 8, 12, 24]}}
