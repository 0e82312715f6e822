"""Derivatives of brackets in space, written out: (u*c_x)_x is u_x*c_x + u*c_xx."""

from __future__ import annotations

import re
from collections.abc import Collection

from sidi import limits
from sidi.errors import InputError, Place
from sidi.model.expressions import trees as e
from sidi.model.expressions.parser import DERIVATIVE, Expression

_HALF = Expression("number", "0.5")


def written_out(tree: Expression, states: Collection[str], place: Place) -> Expression:
    """The tree with derivatives of `states` alone. Every other name is the same at every x."""
    if not tree.parts:
        return tree
    parts = tuple(written_out(part, states, place) for part in tree.parts)
    if tree.kind != "call" or not re.fullmatch(DERIVATIVE, tree.text):
        return Expression(tree.kind, tree.text, parts)
    limits.check(
        len(tree.text) - 1, limits.DERIVATIVE_ORDER, "derivatives in x", place, "Use fewer."
    )
    found = parts[0]
    for axis in tree.text[1:]:
        found = e.bounded(_derivative(found, axis, states, place), place)
    if found == e.ZERO:
        raise InputError(place, f"there is no state in (...){tree.text}", "Check the names in it.")
    return found


def _derivative(tree: Expression, axis: str, states: Collection[str], place: Place) -> Expression:
    if tree.kind == "name":
        base, _, axes = tree.text.rpartition("_")
        if tree.text in states:
            return e.name(f"{tree.text}_{axis}")
        if base in states and re.fullmatch(DERIVATIVE, f"_{axes}"):
            return e.name(f"{base}_{''.join(sorted(axes + axis))}")
        if tree.text == axis:
            problem = f"this depends on {axis}, and coefficients must be constant"
            raise InputError(place, problem, "If it is a parameter, give it another name.")
    inner = [_derivative(part, axis, states, place) for part in tree.parts]
    return e.total(
        e.product([_partial(tree, k, place), own]) for k, own in enumerate(inner) if own != e.ZERO
    )


def _partial(tree: Expression, k: int, place: Place) -> Expression:
    """The derivative of a node by its part k."""
    kind, (first, *rest) = tree.text.lower() if tree.kind == "call" else tree.kind, tree.parts
    if kind in ("sum", "negative"):
        return e.ONE if kind == "sum" else e.negative(e.ONE)
    if kind == "product":
        return e.product(part for i, part in enumerate(tree.parts) if i != k)
    if kind == "inverse":
        return e.negative(e.product([tree, tree]))
    if kind in ("power", "pow") and len(rest) == 1:
        lower = e.power(first, e.total([rest[0], e.negative(e.ONE)]))
        return e.product([tree, e.call("log", first)] if k else [rest[0], lower])
    if not rest and kind in ("exp", "log", "ln", "sqrt"):
        return {"exp": tree, "sqrt": e.quotient(_HALF, tree)}.get(kind, e.quotient(e.ONE, first))
    mend = "Write the derivative out, or use exp, log and powers alone."
    raise InputError(place, f"sidi cannot take the derivative of {tree.text}(...)", mend)
