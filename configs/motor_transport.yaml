# Does a labelled pulse of cargo reveal how motors pause and reverse?
#
# Cargo runs out or back, and turns round only by way of a pause. The pulse is
# labelled at a random moment, so it starts in equilibrium. The values are made up.
name: Motor transport with pauses
states:
  out: {velocity: v_out}
  back: {velocity: v_back}
  paused: {}
transitions:
  out -> paused: stop_out
  back -> paused: stop_back
  paused -> out: go_out
  paused -> back: go_back
initial:
  weights: stationary
bounds: # these decide which sets are admissible
  v_out: [0, null]
  v_back: [null, 0]
parameter_sets:
  A: {v_out: 0.8, v_back: -1.1, stop_out: 0.25, stop_back: 0.4, go_out: 0.3, go_back: 0.1}
