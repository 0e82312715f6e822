"""A parsed expression to an exact rational function, within the size limits."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from flint import fmpq

from sidi import limits
from sidi.algebra.rational import Rational, Ring
from sidi.errors import InputError, Place, quoted, suggest
from sidi.model.dynamics.variables import TIME, call_name, is_varying
from sidi.model.expressions.formula import FUNCTIONS
from sidi.model.expressions.parser import Expression, parse

_NUMBERS = Ring(["unused"])
_CALLS = {"exp": "exp", "log": "log", "ln": "log", "sqrt": "power"}
_SMALLER = "Use a smaller expression."


class Call(NamedTuple):
    """A function that is not rational: `exp` or `log` of one argument, or a `power` of two."""

    function: str
    arguments: tuple[Rational, ...]


def to_rational(
    tree: Expression, ring: Ring, place: Place, calls: dict[Call, str] | None = None
) -> Rational:
    """The value of `tree`, whose names are variables of `ring`.

    With `calls`, each function that is not rational becomes a variable, which is noted there.
    """
    try:
        return _value(tree, ring, place, calls)
    except ZeroDivisionError:
        raise InputError(place, "this divides by zero", "Correct the divisor.") from None


def read_function(text: str, ring: Ring, parameters: Collection[str], place: Place) -> Rational:
    """A rational function of the given parameters."""
    tree = parse(text, place)
    for name in tree.names():
        check_parameter(name, parameters, place)
    return to_rational(tree, ring, place)


def check_parameter(name: str, parameters: Collection[str], place: Place) -> None:
    if name not in parameters:
        problem = f"the model has no parameter {quoted(name)}"
        raise InputError(place, problem, suggest(name, parameters))


def read_number(text: str, place: Place) -> fmpq:
    """An exact number, such as 0.3, 4.2e-6 or 1/3."""
    tree = parse(text, place)
    if tree.names():
        raise InputError(place, f"{quoted(text)} is not a number", "Write it like 0.3 or 1/3.")
    return to_rational(tree, _NUMBERS, place).exactly_at({})


def _value(tree: Expression, ring: Ring, place: Place, calls: dict[Call, str] | None) -> Rational:
    if tree.kind == "number":
        return _bounded(ring.number(_decimal(tree.text, place)), place)
    if tree.kind == "name":
        return ring[tree.text]
    function = _CALLS.get(tree.text.lower()) if len(tree.parts) == 1 else None
    if tree.kind == "call" and (calls is None or function is None):
        raise InputError(place, *_why_no_call(tree, calls is not None))
    first, *rest = (_value(part, ring, place, calls) for part in tree.parts)
    if tree.kind == "call" and function and calls is not None:
        half = [ring.number(fmpq(1, 2))] * (function == "power")
        return _called(Call(function, (first, *half)), calls)
    if tree.kind == "negative":
        return -first
    if tree.kind == "inverse":
        return 1 / first
    if tree.kind == "power":
        exponent = rest[0].constant
        if exponent is None or exponent.q != 1:
            if calls is not None:
                return _called(Call("power", (first, rest[0])), calls)
            raise InputError(
                place,
                "an exponent is not a whole number, and entries must be rational",
                "Use a whole number, or give the whole power a name of its own.",
            )
        limits.check(abs(int(exponent.p)), limits.EXPONENT, "for an exponent", place, _SMALLER)
        first, rest = ring.number(1), [first if exponent >= 0 else 1 / first] * abs(int(exponent.p))
    return (bounded_sum if tree.kind == "sum" else bounded_product)([first, *rest], place)


def _called(call: Call, calls: dict[Call, str]) -> Rational:
    first, ring = call.arguments[0], call.arguments[0].ring
    if first == (0 if call.function == "exp" else 1):
        return ring.number(int(call.function != "log"))
    if call.function == "power" and any(map(is_varying, call.arguments[1].names)):
        return _called(
            Call("exp", (call.arguments[1] * _called(Call("log", (first,)), calls),)), calls
        )
    return ring[calls.setdefault(call, call_name(len(calls)))]


def most_calls(tree: Expression) -> int:
    """How many variables `to_rational` may need for its calls."""
    powers = (part for part in tree.walk() if part.kind == "power")
    calls = sum(part.kind == "call" for part in tree.walk())
    return calls + 2 * sum(not part.parts[1].text.isdigit() for part in powers)


def _why_no_call(tree: Expression, takes_some: bool) -> tuple[str, str]:
    name, names = tree.text, ["t" if name == TIME else name for name in tree.names()]
    if takes_some and not names[1:] and "t" in names and name.lower() in FUNCTIONS:
        return (
            f"{name}(...) depends on time",
            f"Name it under `inputs`, like u: {name}(t), and use u.",
        )
    if takes_some and name.lower() in FUNCTIONS:
        problem = f"{name}(...) is not among the functions that sidi can judge"
        return problem, "Use exp, log, sqrt and powers, each with one argument."
    if "t" in names and name.lower() in FUNCTIONS:
        return (
            f"{name}(...) depends on time",
            "Name it under `inputs`, like u: exp(-t), and add u as a source. Rates are constant.",
        )
    if "t" in names:
        return (
            f"{name}(t) is neither a state nor a known input that enters as a source",
            f"If you know {name}(t), list it under `inputs`. sidi cannot judge an unknown input; "
            "if it is constant, leave out the (t).",
        )
    if name.lower() in FUNCTIONS:
        return (
            f"{name}(...) is a function call, and entries must be rational",
            "Name its value, and use that one name wherever it occurs: with r for exp(q*V), "
            "exp(-2*q*V) is 1/r^2. For several V, give each experiment its power, like "
            "`parameters: {k: k0*r^2}`.",
        )
    return (
        f"{name}(...) is a function call, and entries must be rational",
        f"For a product, write {name}*(...).",
    )


def bounded_sum(parts: Sequence[Rational], place: Place) -> Rational:
    """A sum, within the limits.

    Even a sum can explode, if its terms have different denominators.
    """
    return _fold(operator.add, parts, place)


def bounded_product(parts: Sequence[Rational], place: Place) -> Rational:
    return _fold(operator.mul, parts, place)


def _fold(
    combine: Callable[[Rational, Rational], Rational], parts: Sequence[Rational], place: Place
) -> Rational:
    result = parts[0]
    for part in parts[1:]:
        if result.size * part.size > 20 * limits.TERMS:  # too many to work out first
            raise limits.exceeded(limits.TERMS, "terms in an expression", place, _SMALLER)
        result = _bounded(combine(result, part), place)
    return result


def _decimal(text: str, place: Place) -> fmpq:
    digits, _, exponent = text.lower().partition("e")
    whole, _, fraction = digits.partition(".")
    power = int(exponent or 0) - len(fraction)
    limits.check(abs(power), limits.NUMBER_BITS, "bits in a number", place, "Change the units.")
    return fmpq(int(whole + fraction)) * fmpq(10) ** power


def _bounded(value: Rational, place: Place) -> Rational:
    limits.check(value.size, limits.TERMS, "terms in an expression", place, _SMALLER)
    for part in (value.numerator, value.denominator):
        limits.check(part.total_degree(), limits.EXPONENT, "for the degree", place, _SMALLER)
        bits = max((c.height_bits() for c in part.coeffs()), default=0)
        limits.check(bits, limits.NUMBER_BITS, "bits in a number", place, "Change the units.")
    return value
