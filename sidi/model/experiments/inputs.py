"""Known inputs u(t), and whether their formulas are as rich as the verdicts assume.

The response to an input can be told from that to the start, to a constant and to other inputs if
the Laplace transforms of 1 and the inputs are independent over the rational functions. That fails
for a sum of exponentials and polynomials. Each time at which a formula switches adds one degree.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping

from sidi.errors import Place, quoted
from sidi.model.expressions.formula import Formula, evaluate, read_formula
from sidi.model.expressions.parser import Expression

_FAR = 1e9


def read_input(name: str, text: str, place: Place) -> Formula:
    def mend(other: str) -> str:
        return (
            f"Put a number in its place. If {other} is an unknown factor, write it where the input "
            f"enters, as in {other}*{name}; for an unknown decay, make {name} a state."
        )

    return read_formula(text, place, f"the input {quoted(name)}", ("t",), mend)


def doubts(inputs: Mapping[str, Formula | None]) -> list[str]:
    """Sentences on the formulas that are not generic."""
    formulas = {name: formula for name, formula in inputs.items() if formula}
    if not formulas:
        return []
    import numpy as np

    plain = {
        name: {float(f"{t:.9g}") for t in formula.corners(0, _FAR) if t > 1e-30}
        for name, formula in formulas.items()
        if _is_exponential(formula.tree)
    }
    found = [
        f"The input {name} = {formulas[name].text} is not generic: a constant, an exponential or a "
        "sine acts like one more state, so its data may fix less than the verdicts say. To judge "
        "this very input, write a constant as a source, or an exponential as a state with a known "
        "decay and amount."
        for name, switches in plain.items()
        if not switches
    ]
    switching = [name for name, switches in plain.items() if switches]
    tied = [switching] * (len(set().union(*plain.values())) < len(switching))
    for pair in itertools.combinations(formulas, 2):
        t = np.concatenate([formulas[name].landmarks() for name in pair]) * 1.0000001
        values = np.nan_to_num([formulas[name](t[t > 0]) for name in pair], posinf=0, neginf=0)
        peaks = np.abs(values).max(axis=1, keepdims=True)
        if peaks.all() and np.linalg.matrix_rank(values / peaks, rtol=1e-11) < 2:
            tied.append(list(pair))
    return found + [
        f"The inputs {' and '.join(names)} are not generic: they are proportional, or switch only "
        "together, so their data may fix less than the verdicts say. Write proportional inputs as "
        "multiples of one."
        for names in tied[:1]
    ]


def _is_exponential(tree: Expression) -> bool:
    """Is it, between its switches, a sum of products of powers of t and exponentials?"""
    name = tree.text.lower() if tree.kind == "call" else tree.kind
    if "t" not in tree.names() or name in ("name", "step", "heaviside", "sign"):
        return True
    if name in ("exp", "sin", "cos", "sinh", "cosh"):
        return _is_linear(tree.parts[0])
    if name == "inverse":
        return tree.parts[0].text.lower() == "exp" and _is_exponential(tree.parts[0])
    if name == "power":
        base, exponent = tree.parts
        if "t" not in base.names():
            return _is_linear(exponent)
        return exponent.text.isdigit() and _is_exponential(base)
    is_plain = name in ("sum", "product", "negative", "abs", "min", "max")
    return is_plain and all(map(_is_exponential, tree.parts))


def _is_linear(tree: Expression) -> bool:
    import numpy as np

    values = evaluate(tree, np.arange(1.0, 6.0) * 0.37)
    return bool(np.abs(np.diff(values, 2)).max() <= 1e-12 * np.abs(values).max())
