"""A formula between its corners, where it is analytic, and its Taylor series there in balls."""

from __future__ import annotations

import contextlib
import operator
import threading
from collections.abc import Iterator
from functools import reduce
from typing import Any

from flint import arb, arb_series, ctx

from sidi.model.expressions.enclosure import enclose
from sidi.model.expressions.formula import CONSTANTS, evaluate
from sidi.model.expressions.parser import Expression

_SERIES = threading.Lock()  # FLINT's precision and length of series are global


def piece(tree: Expression, x: float) -> Expression:
    """The analytic formula that `tree` follows around x."""
    import numpy as np

    def value(part: Expression) -> float:
        return float(evaluate(part, np.array([x]))[0])

    def resolved(node: Expression) -> Expression:
        name = node.text.lower() if node.kind == "call" else ""
        if name in ("min", "max"):
            return resolved((min if name == "min" else max)(node.parts, key=value))
        if name == "abs":
            is_positive = value(node.parts[0]) >= 0
            return (
                resolved(node.parts[0]) if is_positive else Expression("negative", "", node.parts)
            )
        is_step = name in ("sign", "step", "heaviside")
        return Expression("number", repr(value(node))) if is_step else node

    return tree.rewritten(resolved)


@contextlib.contextmanager
def series_of(length: int, bits: int) -> Iterator[None]:
    """The context in which `taylor` gives that many coefficients."""
    with _SERIES, ctx.workprec(bits):
        usual, ctx.cap = ctx.cap, length
        try:
            yield
        finally:
            ctx.cap = usual


def taylor(tree: Expression, x: arb) -> list[arb]:
    """Balls that hold the Taylor coefficients of a piece at x; NaN where it is singular."""
    try:
        found = _series(tree, arb_series([x, 1])).coeffs()
    except (ValueError, ZeroDivisionError):
        return [arb("nan")] * ctx.cap
    return [*found, *[arb(0)] * (ctx.cap - len(found))]


def _series(tree: Expression, x: Any) -> Any:
    if tree.kind in ("name", "number"):
        is_variable = tree.kind == "name" and tree.text not in CONSTANTS
        return x if is_variable else arb_series([enclose(tree, arb(0))])
    first, *rest = (_series(part, x) for part in tree.parts)
    name = tree.text.lower() if tree.kind == "call" else tree.kind
    if name in ("sum", "product"):
        return reduce(operator.add if name == "sum" else operator.mul, rest, first)
    if name == "power":
        whole = rest[0][0].unique_fmpz() if rest[0].length() <= 1 else None
        if whole is None or abs(whole) > 1000:
            return (first.log() * rest[0]).exp()
        return reduce(
            operator.mul, [first if whole > 0 else 1 / first] * abs(int(whole)), x * 0 + 1
        )
    if name in ("negative", "inverse"):
        return -first if name == "negative" else 1 / first
    if name in ("sinh", "cosh", "tanh"):
        up, down = first.exp(), (-first).exp()
        return (
            (up + down) / 2
            if name == "cosh"
            else (up - down) / (2 if name == "sinh" else up + down)
        )
    return getattr(first, name)()
