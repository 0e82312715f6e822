"""Proved bounds on a formula over a small interval, by ball arithmetic."""

from __future__ import annotations

import math
from functools import reduce

from flint import arb

from sidi.model.expressions.parser import Expression

_ANYTHING = arb("nan")  # it overlaps every ball


def around(x: float) -> arb:
    """An interval of positive length, so that what holds on it is not confined to a point."""
    return arb(x, abs(x) * 2.0**-50 + 1e-100)


def enclose(tree: Expression, x: arb) -> arb:
    """A ball that holds every value of the formula, as its one variable runs over the ball x."""
    if tree.kind == "number":
        return arb(tree.text)
    if tree.kind == "name":
        return {"e": arb(1).exp(), "pi": arb.pi(), "π": arb.pi()}.get(
            tree.text, abs(x) if tree.text == "r" else x
        )
    first, *rest = (enclose(part, x) for part in tree.parts)
    name = tree.text.lower() if tree.kind == "call" else tree.kind
    if name == "sum":
        return sum(rest, first)
    if name == "product":
        return math.prod(rest, start=first)
    if name == "power":
        return first ** rest[0]
    if name in ("min", "max"):
        return reduce(getattr(arb, name), rest, first)
    if name in ("sign", "step", "heaviside"):
        sign = arb(1) if first > 0 else arb(-1) if first < 0 else _ANYTHING
        return sign if name == "sign" else (1 + sign) / 2
    if name in ("negative", "inverse", "abs"):
        return -first if name == "negative" else 1 / first if name == "inverse" else abs(first)
    value: arb = getattr(first, name)()
    return value


def surely_differ(one: arb, other: arb) -> bool:
    return bool(one.is_finite() and other.is_finite() and not one.overlaps(other))
