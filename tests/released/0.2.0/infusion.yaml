inputs: {u: step(3 - t)}
equations: {a: u + made - (k10 + k12)*a + k21*b, b: k12*a - k21*b}
initial: {amounts: steady}
observe: {y: a/V + dark}
parameter_sets: {A: {k10: 0.3, k12: 0.8, k21: 0.5, made: 1, V: 2, dark: 0.1}}
