"""Right sides and outputs, and their exact derivatives, as generated Python functions of floats.

The code is built from parsed expressions alone, and holds only sidi's own names and numbers.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from sidi.algebra.arrays import Array
from sidi.algebra.rational import Polynomial, Rational
from sidi.algebra.roots import to_float
from sidi.model.dynamics.equations import Dynamics
from sidi.model.dynamics.terms import Terms, summands
from sidi.model.dynamics.variables import TIME, placeholder

# Of the states, the time, and the values of the parameters and then of the inputs.
Function: TypeAlias = Callable[[Array, float, Any], Any]


def _power(base: float, exponent: float) -> float:
    """An amount that a solver has pushed just below 0 counts as 0."""
    return math.pow(0.0 if -1e-7 < base < 0 else base, exponent)


def _by_base(base: float, exponent: float) -> float:
    return 0.0 if -1e-7 < base <= 0 and exponent != 1 else exponent * math.pow(base, exponent - 1)


def _by_exponent(base: float, exponent: float) -> float:
    return math.pow(base, exponent) * math.log(base) if base > 0 else 0.0


# Each function that a model may call, and its derivative in each argument.
_CALLS: dict[str, tuple[Callable[..., float], ...]] = {
    "exp": (math.exp, math.exp),
    "log": (math.log, lambda x: 1 / x),
    "power": (_power, _by_base, _by_exponent),
}


def _code(function: Rational, names: Mapping[str, str]) -> str:
    def polynomial(p: Polynomial) -> str:
        scale, factors = p.factor() if len(p) > 1 else (1, [(p, 1)])
        texts = [
            " + ".join(
                "*".join(
                    [repr(to_float(c))] * (c != 1 or not powers)
                    + [names[x] + f"**{e}" * (e > 1) for x, e in powers]
                )
                for c, powers in function.ring.terms(factor)
            )
            for factor, _ in factors
        ]
        powers = (
            f"({text or 0.0})" + f"**{int(e)}" * (e > 1)
            for text, (_, e) in zip(texts, factors, strict=True)
        )
        return "*".join([repr(to_float(scale))] * (scale != 1) + [*powers])

    top = polynomial(function.numerator)
    return top if function.denominator.is_one() else f"{top}/({polynomial(function.denominator)})"


class Compiled:
    """Some sums of terms, as functions."""

    def __init__(
        self, dynamics: Dynamics, rows: tuple[Terms, ...], parameters: tuple[str, ...]
    ) -> None:
        self._arguments, self._calls = (dynamics, rows, parameters), dynamics.calls
        self._rows = [summands(row, dynamics.states) for row in rows]
        states = [*map(placeholder, dynamics.states)]
        groups = {"x": states, "p": [*parameters, *dynamics.inputs], "c": [*dynamics.calls]}
        self._names = {x: f"{c}{k}" for c, own in groups.items() for k, x in enumerate(own)}
        self._names[TIME] = "t"
        self._variables = {x: k for k, x in enumerate([*states, *parameters])}
        self._head = [
            f"[{', '.join(self._names[name] for name in groups[letter])}] = {source}"
            for letter, source in (("x", "x.tolist()"), ("p", "p"))
        ]
        self._head += [f"{self._names[name]} = {self._call(name, 0)}" for name in self._calls]
        self._sums = [_sum([_code(f, self._names) for f in row]) for row in self._rows]
        self.shape = len(self._variables) + 1, len(rows)
        self.values = _define(self._head, self._sums)

    def __reduce__(self) -> Any:
        return compiled, self._arguments

    def _call(self, name: str, part: int) -> str:
        function, arguments = self._calls[name]
        return f"{function}{part}({', '.join(_code(a, self._names) for a in arguments)})"

    @functools.cached_property
    def derivatives(self) -> tuple[Function, Array]:
        """The entries that are not 0, and their flat positions, in a matrix of `shape`.

        Its rows are the derivatives by each state, then by each parameter, and last the values.
        """
        lines, known = [*self._head], {x: {k: "1.0"} for x, k in self._variables.items()}

        def gradient(parts: Sequence[tuple[str, Rational]]) -> dict[int, str]:
            found: dict[int, list[str]] = {}
            for factor, f in parts:
                for name in (name for name in f.names if known.get(name)):
                    own = f"{factor}({_code(f.derivative(name), self._names)})"
                    for k, inner in known[name].items():
                        found.setdefault(k, []).append(f"{own}*{inner}".removesuffix("*1.0"))
            return {k: _sum(terms) for k, terms in found.items()}

        for name, call in self._calls.items():
            parts = [(f"{self._call(name, k)}*", a) for k, a in enumerate(call.arguments, 1)]
            own = gradient(parts)
            known[name] = {k: f"{self._names[name]}_{k}" for k in own}
            lines += [f"{known[name][k]} = {text}" for k, text in own.items()]
        entries = {
            k * self.shape[1] + i: text
            for i, (row, whole) in enumerate(zip(self._rows, self._sums, strict=True))
            for k, text in (gradient([("", f) for f in row]) | {self.shape[0] - 1: whole}).items()
        }
        return _define(lines, [*entries.values()]), np.array([*entries], dtype=int)


@functools.lru_cache(maxsize=128)
def compiled(dynamics: Dynamics, rows: tuple[Terms, ...], parameters: tuple[str, ...]) -> Compiled:
    return Compiled(dynamics, rows, parameters)


def _sum(terms: Sequence[str]) -> str:
    return " + ".join(terms) or "0.0"


def _define(lines: Sequence[str], results: Sequence[str]) -> Function:
    scope: dict[str, Any] = {f"{x}{k}": f for x, own in _CALLS.items() for k, f in enumerate(own)}
    text = "\n    ".join(["def f(x, t, p):", *lines, f"return [{', '.join(results)}]"])
    exec(text, scope := {**scope, "__builtins__": {}})
    return cast(Function, scope["f"])
