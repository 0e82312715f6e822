identifiable: [u + v, u*v, w/u]
parameter_sets: {A: {u: 1, v: 3, w: 2}}
