states: {go: {velocity: v}, rest: {}}
transitions: {go -> rest: a, rest -> go: b}
initial: {weights: stationary}
parameter_sets: {A: {v: 2, a: 1, b: 3}}
