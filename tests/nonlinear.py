"""Non-linear models for the tests, and a solver for them that shares no code with sidi's."""

import random
from fractions import Fraction

import numpy as np
import sympy
from scipy.integrate import solve_ivp

import sidi

TIMES = np.linspace(0, 0.2, 6)


def cascade(size):
    """Each state activates the next, with a saturation. Every tenth is seen."""
    equations = {"x0": "a0 - b0*x0"}
    equations |= {f"x{i}": f"a{i}*x{i - 1}/(1 + x{i - 1}) - b{i}*x{i}" for i in range(1, size)}
    return {"equations": equations, "observe": {f"y{i}": f"x{i}" for i in range(9, size, 10)}}


def random_system(seed, degree=2):
    """Two or three states, of which x0 is seen; unknown starts, or known ones."""
    rng = random.Random(seed)
    states, count = [f"x{i}" for i in range(rng.choice([2, 2, 3]))], iter(range(99))

    def term(*factors):
        return f"{rng.choice('+-')} {'*'.join([f'k{next(count)}', *factors])}"

    equations = {}
    for i, x in enumerate(states):
        onward = states[(i + 1) % len(states)]
        parts = [onward if rng.random() < 0.7 else "0 " + term(onward), term(x)]
        if degree > 1 and (not i or rng.random() < 0.4):
            parts.append(term(*rng.choices(states[:2], k=2)))
        if not i and rng.random() < 0.25:
            parts.append(term("u"))
        equations[x] = " ".join(parts)
    document = {"equations": equations, "observe": {"y": "x0"}}
    document |= {"inputs": {"u": "1 + sin(3*t)"}} if "u" in str(equations) else {}
    if rng.random() < 0.35:
        document["initial"] = {"amounts": [rng.randint(0, 3) + (x == "x0") for x in states]}
    return document


def some_values(model, seed):
    rng = random.Random(seed)
    return {name: str(Fraction(rng.randint(300, 1500), 1009)) for name in model.parameters}


def outputs(document, values, times=TIMES):
    """By SciPy's Radau, on SymPy's reading of the text."""
    t, states = sympy.Symbol("t"), [*map(sympy.Symbol, document["equations"])]
    numbers = {sympy.Symbol(name): float(Fraction(value)) for name, value in values.items()}
    numbers[sympy.Symbol("u")] = 1 + sympy.sin(3 * t)

    def function(texts):
        return sympy.lambdify([t, states], [sidi.to_sympy(str(x)).subs(numbers) for x in texts])

    given = document.get("initial", {}).get("amounts")
    start = given or [float(Fraction(values[f"{x}(0)"])) for x in states]
    sides, seen = function(document["equations"].values()), function(document["observe"].values())
    path = solve_ivp(sides, times[[0, -1]], start, "Radau", times, rtol=1e-10, atol=1e-12)
    return np.array([seen(*point) for point in zip(path.t, path.y.T, strict=True)])
