"""Functions that are not rational. Each call becomes a variable, and is one of a few primitives.

A truth value is 1 or 0. `above(x)` is x > 0, `atleast(x)` is x >= 0, and `select(c, a, b)` is a
where c holds, and else b.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from flint import fmpq

from sidi import limits
from sidi.algebra.rational import Rational
from sidi.model.dynamics.variables import call_name, is_varying

EXACT = ("exp", "log", "power")  # what the exact analysis can take
TESTS = ("above", "atleast")
SMOOTH = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "factorial"),
    *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
)


class Call(NamedTuple):
    function: str
    arguments: tuple[Rational, ...]

    @property
    def plain(self) -> Rational | None:
        """Its value, if that is a rational function."""
        (first, *rest), number = self.arguments, self.arguments[0].ring.number
        if self.function == "select" and rest[0] == rest[1]:
            return rest[0]
        if self.function == "power" and (power := rest[0].constant) is not None:
            if power.q == 1 and abs(power) <= limits.EXPONENT:
                return first ** int(power) if power >= 0 else 1 / first ** int(-power)
            if power < 0 and first == 0:
                raise ZeroDivisionError
        if (x := first.constant) is None:
            return None
        if self.function == "select":
            return rest[x == 0]
        if self.function in (*TESTS, "floor"):
            return number(
                {"above": int(x > 0), "atleast": int(x >= 0)}.get(self.function, int(x.floor()))
            )
        if self.function == "factorial" and x.q == 1 and 0 <= x <= 150:
            return number(math.factorial(int(x)))
        if self.function == "power" and x in (0, 1):
            return first
        return number(1 - x) if x == {"exp": 0, "log": 1}.get(self.function) else None


class Calls(dict[Call, str]):
    """The calls that were met so far, each with its variable."""

    def __call__(self, function: str, *arguments: Rational) -> Rational:
        call = Call(function, arguments)
        if (plain := call.plain) is not None:
            return plain
        if function == "power" and any(map(is_varying, arguments[1].names)):
            return self("exp", arguments[1] * self("log", arguments[0]))
        return arguments[0].ring[self.setdefault(call, call_name(len(self)))]


Rule: TypeAlias = Callable[..., Rational]  # of the `Calls`, and then of the arguments


def _primitive(function: str) -> Rule:
    return lambda call, x: call(function, x)


def _logarithm(call: Calls, x: Rational, base: Rational | int | None = None) -> Rational:
    return call("log", x) / (1 if base is None else call("log", x.ring.lift(base)))


def _extreme(sign: int) -> Rule:
    def better(call: Calls, a: Rational, b: Rational) -> Rational:
        return call("select", call("above", (a - b) * sign), a, b)

    return lambda call, *parts: functools.reduce(functools.partial(better, call), parts)


def _piecewise(call: Calls, *parts: Rational) -> Rational:
    """A value and its condition, and so on; at last what holds otherwise, or 0."""
    if len(parts) < 2:
        return parts[0]
    return call("select", parts[1], parts[0], _piecewise(call, *parts[2:] or [parts[0] * 0]))


def _equal(call: Calls, a: Rational, b: Rational) -> Rational:
    return call("atleast", a - b) * call("atleast", b - a)


def _sign(call: Calls, x: Rational) -> Rational:
    return call("above", x) - call("above", -x)


# By name: the least and the most arguments, the calls needed for each, and the rule.
FUNCTIONS: dict[str, tuple[int, float, int, Rule]] = {
    **{name: (1, 1, 1, _primitive(name)) for name in ("exp", "floor", *SMOOTH)},
    **{f"arc{name[1:]}": (1, 1, 1, _primitive(name)) for name in SMOOTH if name[0] == "a"},
    **dict.fromkeys(("step", "heaviside"), (1, 1, 1, _primitive("atleast"))),
    "ln": (1, 1, 1, _primitive("log")),
    "log": (1, 2, 1, _logarithm),
    "log10": (1, 1, 2, lambda call, x: _logarithm(call, x, 10)),
    "log2": (1, 1, 2, lambda call, x: _logarithm(call, x, 2)),
    "sqrt": (1, 1, 1, lambda call, x: call("power", x, x.ring.number(fmpq(1, 2)))),
    "pow": (2, 2, 1, lambda call, x, power: call("power", x, power)),
    "ceil": (1, 1, 1, lambda call, x: -call("floor", -x)),
    "abs": (1, 1, 2, lambda call, x: call("select", call("above", x), x, -x)),
    "sign": (1, 1, 2, _sign),
    "min": (1, math.inf, 2, _extreme(-1)),
    "max": (1, math.inf, 2, _extreme(1)),
    "piecewise": (1, math.inf, 1, _piecewise),
    ">": (2, 2, 1, lambda call, a, b: call("above", a - b)),
    ">=": (2, 2, 1, lambda call, a, b: call("atleast", a - b)),
    "<": (2, 2, 1, lambda call, a, b: 1 - call("atleast", a - b)),
    "<=": (2, 2, 1, lambda call, a, b: 1 - call("above", a - b)),
    "==": (2, 2, 1, _equal),
    "!=": (2, 2, 1, lambda call, a, b: 1 - _equal(call, a, b)),
    "&&": (2, 2, 0, lambda _, a, b: a * b),
    "||": (2, 2, 0, lambda _, a, b: a + b - a * b),
}
