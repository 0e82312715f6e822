"""Two models that start from differently written profiles: can their data still be the same?

The outputs are H1 f1 and H2 f2. If H1 = c H2 they agree exactly when f2 = c f1. If H1 / H2 depends
on time or on the output, they differ whatever the profiles are.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from sidi.errors import Unsettled, quoted
from sidi.model.dynamics.variables import S
from sidi.model.expressions.enclosure import around, enclose, surely_differ
from sidi.model.expressions.formula import Formula
from sidi.model.expressions.parser import Expression
from sidi.model.parameters.case import Case
from sidi.symbolic.data.density.response import transfer
from sidi.symbolic.data.resolvent import in_plane


def on_one_profile(first: Case, second: Case, data: str) -> Case | tuple[Formula, Formula]:
    """`second`, rewritten with the profiles of `first`; or two profiles that make the data
    differ.
    """
    experiments = list(second.model.experiments)
    for k, (one, two) in enumerate(zip(first.model.experiments, experiments, strict=True)):
        f, g = one.profile, two.profile
        if f is None or g is None or f == g or one.weights == "arbitrary":
            continue
        if one.is_round != two.is_round:  # a spot and a stripe
            return f, g
        if data != "density":  # tracks start at random places, and do not show the total mass
            if not _is_multiple(g, f, None):
                return f, g
            if one.drives and not _is_multiple(g, f, fmpq(1)):  # but for the share that is new
                raise _undecided(f, g)
            continue
        ours, theirs = (
            transfer(in_plane(case.model, case.needs_set().values), experiment, None)
            for case, experiment in ((first, one), (second, two))
        )
        pairs = [(a[1] / a[0], b[1] / b[0]) for a, b in zip(ours, theirs, strict=True)]
        ratios = {a / b for a, b in pairs if b != 0}
        if len(ratios) != 1 or any((a == 0) != (b == 0) for a, b in pairs):
            continue
        (ratio,) = ratios
        if ratio.constant is None:
            if S not in ratio.names and not _is_multiple(g, f, None):
                raise _undecided(f, g)  # one may be a derivative of the other
        elif _is_multiple(g, f, ratio.constant):
            weights = second.model.at(second.needs_set().values).weights(two)
            scaled = tuple(second.model.ring.number(w * ratio.constant) for w in weights)
            experiments[k] = replace(two, start=scaled, amounts=True, profile=f)
        else:
            return f, g
    return replace(second, model=replace(second.model, experiments=tuple(experiments)))


def _undecided(f: Formula, g: Formula) -> Unsettled:
    return Unsettled(
        f"sidi can neither prove nor rule out that the profiles {quoted(f.text)} and "
        f"{quoted(g.text)} give the same data; if they are one function, write them alike"
    )


def _is_multiple(g: Formula, f: Formula, factor: fmpq | None) -> bool:
    """Is g that multiple of f, or any multiple? Balls prove a no, and algebra a yes."""
    import numpy as np
    import sympy

    x = np.concatenate([f.landmarks(), g.landmarks()])
    ours, theirs = np.nan_to_num(f(x)), np.nan_to_num(g(x))
    peak = max(
        (around(x[k]) for k in np.argsort(-np.abs(ours))[:200]),
        key=lambda ball: abs(value).lower() if (value := enclose(f.tree, ball)).is_finite() else 0,
    )
    scale = enclose(g.tree, peak) / enclose(f.tree, peak) if factor is None else arb(factor)
    with np.errstate(all="ignore"):
        suspects = np.argsort(-np.nan_to_num(np.abs(theirs - float(scale) * ours)))
    for k in (*suspects[:200], *suspects[:: len(x) // 500]):
        if surely_differ(enclose(g.tree, around(x[k])), scale * enclose(f.tree, around(x[k]))):
            return False
    quotient = sympy.simplify(_formula(g.tree, sympy) / _formula(f.tree, sympy))
    if quotient.free_symbols:
        raise _undecided(f, g)
    if factor is None:
        return True
    answer = quotient.equals(sympy.Rational(int(factor.p), int(factor.q)))
    if answer is None:
        raise _undecided(f, g)
    return bool(answer)


def _formula(tree: Expression, sympy: Any) -> Any:
    """Built node by node: no text of the user's is evaluated."""
    if tree.kind == "number":
        return sympy.Rational(*Fraction(tree.text).as_integer_ratio())
    if tree.kind == "name":
        constants = {"e": sympy.E, "pi": sympy.pi, "π": sympy.pi}
        x = sympy.Symbol("x", real=True)
        return constants.get(tree.text, abs(x) if tree.text == "r" else x)
    parts = [_formula(part, sympy) for part in tree.parts]
    name = tree.text.lower() if tree.kind == "call" else tree.kind
    if name in ("negative", "inverse"):
        return -parts[0] if name == "negative" else 1 / parts[0]
    names = {"sum": "Add", "product": "Mul", "power": "Pow", "step": "Heaviside"}
    names |= {word: word.title() for word in ("abs", "min", "max", "heaviside")}
    return getattr(sympy, names.get(name, name))(*parts)
