"""Random models with sources, inputs, amounts and conditions, and a second opinion on them.

The outputs are simulated in floats, with matrix exponentials alone. Nothing of sidi's algebra is
used: what is identifiable is read off the rank of the simulated data, and off a search.
"""

import random
from fractions import Fraction

import numpy as np
import sympy
from scipy.linalg import expm

import sidi

_INPUT = np.random.default_rng(3).uniform(0, 2, 24)  # the input's level in each step of time
_STEP, _MODES = 0.2, (0.7j, 1.3j, 1.9j)


def forced_model(seed):
    rng = random.Random(seed)
    names, values = [f"x{i}" for i in range(rng.choice([1, 2, 2, 2, 3]))], {}

    def new(name):
        values.setdefault(name, str(Fraction(rng.randint(300, 1700), 1009)))
        return name

    is_spatial, has_input, has_conditions = (rng.random() < p for p in (0.3, 0.5, 0.35))
    terms = {x: [f"-{new('d' + x)}*{x}"] if rng.random() < 0.7 else ["0"] for x in names}
    for x in names:
        for y in (y for y in names if y != x and rng.random() < 0.6):
            rate = new(f"k{x}{y}") + "*c" * (has_conditions and rng.random() < 0.5)
            terms[x].append(f"-{rate}*{x}")
            terms[y].append(f"{rate}*{x}")
        terms[x] += [new(f"p{x}")] if rng.random() < 0.4 else []
        terms[x] += [rng.choice(["u", f"{'b' + x}*u"])] if has_input and rng.random() < 0.5 else []
        if terms[x][-1].startswith("b"):
            new("b" + x)
        terms[x] += [f"{new('D' + x)}*{x}_xx"] if is_spatial and rng.random() < 0.7 else []
    terms[names[0]].append(f"-{new('e')}*c*{names[0]}" if has_conditions else "0")
    start = rng.choice(["amounts"] * 3 + ["steady"] + ["arbitrary"] * (not is_spatial))
    if start == "amounts":
        start = [rng.choice(["0", "2", f"A{x}"]) for x in names]
        [new(amount) for amount in start if amount[0] == "A"]
    initial = {"weights" if start == "arbitrary" else "amounts": start}
    initial |= {"profile": "exp(-x^2)" if is_spatial else "uniform"}
    seen = rng.choice([names[0], names[-1], " + ".join(names)])
    output = rng.choice([seen, f"({seen})/V", f"{seen} + o"])
    [new(name) for name in "Vo" if name in output]
    document = {"equations": {x: " + ".join(parts) for x, parts in terms.items()}}
    document |= {"initial": initial, "observe": {"y": output}, "parameter_sets": {"A": values}}
    if has_input:
        document["inputs"] = ["u"]
    if has_conditions:
        earlier = {"initial": {"parameters": {"c": "3"}}} if start == "steady" else {}
        document["experiments"] = [{"parameters": {"c": c}, **earlier} for c in ("1", "2")]
    return document


class Simulator:
    def __init__(self, document):
        self.document, self.names = document, list(document["parameter_sets"]["A"])
        states = sympy.symbols(list(document["equations"]))
        curvatures = sympy.symbols([f"{x}_xx" for x in states])
        u, c = sympy.symbols("u c")
        sides = [*document["equations"].values(), document["observe"]["y"]]
        sides = sympy.Matrix([sidi.to_sympy(side) for side in sides])
        variables = [*states, u, *curvatures]
        table = sides.jacobian(variables).row_join(sides.subs(dict.fromkeys(variables, 0)))
        self.start = document["initial"].get("amounts", "arbitrary")
        amounts = [] if isinstance(self.start, str) else [*map(sidi.to_sympy, self.start)]
        symbols = [sympy.Symbol(name) for name in self.names]
        self.table = sympy.lambdify([symbols, c], table)
        self.amounts, self.size = sympy.lambdify([symbols], amounts), len(states)
        self.conditions = [e["parameters"]["c"] for e in document.get("experiments", [])] or ["1"]
        # An arbitrary start is unknown too, and another one in each experiment.
        self.nuisance = self.size * len(self.conditions) * (self.start == "arbitrary")

    def _start(self, x, index):
        n = self.size
        if self.start == "arbitrary":
            return x[len(self.names) :][index * n : (index + 1) * n]
        if self.start != "steady":
            return np.array(self.amounts(x[: len(self.names)]))
        table = self.table(x[: len(self.names)], 3 if len(self.conditions) > 1 else 1)
        return np.linalg.solve(table[:n, :n], -table[:n, -1])

    def __call__(self, x):
        """The output at rest, and in space at a few Fourier modes; x may be complex."""
        n, found = self.size, []
        for index, c in enumerate(self.conditions):
            table, start = self.table(x[: len(self.names)], float(c)), self._start(x, index)
            is_spatial = self.document["initial"]["profile"] != "uniform"
            whole = np.zeros((n + 2, n + 2), dtype=x.dtype)
            whole[:n] = table[:n, [*range(n + 1), -1]]
            step, state = expm(_STEP * whole), np.concatenate([start * (not is_spatial), [0, 1]])
            for level in _INPUT * ("inputs" in self.document):
                state[n] = level
                found.append(table[n, [*range(n + 1), -1]] @ state)
                state = step @ state
            for z in _MODES * is_spatial:
                step, state = (
                    expm(_STEP * (table[:n, :n] + (z**2).real * table[:n, n + 1 : -1])),
                    start,
                )
                for _ in _INPUT:
                    found.append(table[n, :n] @ state)
                    state = step @ state
        return np.array(found)

    def jacobian(self, x):
        """By complex steps, which lose no digits."""
        return np.array([self(x + 1e-30j * e).imag * 1e30 for e in np.eye(len(x))]).T


def rank(matrix):
    """None if the singular values show no clear gap."""
    sizes = np.linalg.svd(matrix, compute_uv=False) if matrix.size else np.zeros(0)
    return None if ((sizes > 1e-13) & (sizes < 1e-10)).any() else int((sizes >= 1e-10).sum())
