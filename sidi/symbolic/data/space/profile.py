"""The Taylor series of a known profile at a generic place, in rationals.

Between its corners a profile is analytic, so any place stands for its piece. A random number stands
for each value of exp, log, erf or a sine there, and for pi.
"""

from __future__ import annotations

import functools
import itertools
import operator
import random
from functools import reduce

from flint import fmpq

from sidi.errors import Place
from sidi.model.expressions.arithmetic import read_number
from sidi.model.expressions.formula import CONSTANTS, Formula
from sidi.model.expressions.parser import Expression
from sidi.model.expressions.pieces import piece
from sidi.symbolic.data.nonlinear.constants import RandomCalls
from sidi.symbolic.data.space.series import Series, SeriesCalls


@functools.lru_cache(maxsize=16)
def varying_piece(profile: Formula) -> tuple[Expression, float] | None:
    """A piece that is not constant, and a place in it; None for a profile of steps alone."""
    edges = [*profile.corners(-1e9, 1e9).tolist()] if profile.switches() else []
    places = [a + 0.618 * (b - a) for a, b in itertools.pairwise(edges)]
    for x in [*places, edges[-1] + 0.618, edges[0] - 0.618] if edges else [0.618]:
        tree = piece(profile.tree, x) if profile.switches() else profile.tree
        if any(series(tree, 3, random.Random(0)).terms[1:]):
            return tree, x
    return None


def series(tree: Expression, size: int, rng: random.Random) -> Series:
    """The first coefficients of a piece."""
    seed, x = rng.random(), Series([fmpq(rng.randrange(2**16, 2**20), 2**16 + 1), fmpq(1)], size)
    calls, one = SeriesCalls(RandomCalls(fmpq, seed)), Series([fmpq(1)])

    def unknown(what: object) -> fmpq:
        return fmpq(random.Random(f"{seed} {what}").randrange(2, 2**20))

    def value(node: Expression) -> Series:
        if node.kind == "number":
            return Series([read_number(node.text, Place("profile"))])
        if node.kind == "name":
            if node.text not in CONSTANTS:
                return x
            return calls.exp(one) if node.text == "e" else Series([unknown("pi")])
        first, *rest = map(value, node.parts)
        name = node.text.lower() if node.kind == "call" else node.kind
        if name in ("sum", "product"):
            return reduce(operator.add if name == "sum" else operator.mul, rest, first)
        if name in ("negative", "inverse"):
            return -first if name == "negative" else one / first
        if name in ("power", "sqrt"):
            return _power(first, rest[0] if rest else one * fmpq(1, 2), calls)
        if name in ("sinh", "cosh", "tanh"):
            up, down = calls.exp(first), calls.exp(-first)
            return (
                (up - down) / (up + down)
                if name == "tanh"
                else (up + down * (1 if name == "cosh" else -1)) * fmpq(1, 2)
            )
        if name == "erf":
            slope = calls.exp(-first * first) * first.derivative() * unknown("2/sqrt(pi)")
            return slope.integral(unknown(("erf", first[0])))
        if name in ("sin", "cos"):
            half = unknown(("tan", abs(first[0]))) * (1 if first[0] > 0 else -1)
            return _turning(first, half)[name == "cos"]
        found: Series = getattr(calls, name)(first)
        return found

    return value(tree)


def _power(base: Series, exponent: Series, calls: SeriesCalls) -> Series:
    if len(exponent.terms) == 1 and exponent[0].q == 1 and abs(exponent[0]) <= 1000:
        one = Series([fmpq(1)])
        return reduce(
            operator.mul, [base if exponent[0] > 0 else one / base] * abs(int(exponent[0])), one
        )
    return calls.exp(calls.log(base) * exponent) if any(base.terms) else base


def _turning(angle: Series, half: fmpq) -> tuple[Series, Series]:
    """The sine and the cosine, where `half` is the tangent of half of the first angle."""
    first = 2 * half / (1 + half**2), (1 - half**2) / (1 + half**2)
    sine, cosine = (Series([own], 1 if angle.terms[1:] else angle.size) for own in first)
    while sine.size < angle.size:
        slope = angle.derivative()
        sine, cosine = (cosine * slope).integral(first[0]), (-sine * slope).integral(first[1])
    return sine, cosine
