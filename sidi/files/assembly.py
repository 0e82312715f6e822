"""What the ways to write M(z) share: its assembly, and the checks on signs and sums."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from flint import fmpq

from sidi import limits
from sidi.algebra.printing import show
from sidi.algebra.rational import Rational, Ring
from sidi.errors import InputError
from sidi.files.parameter_names import Entry
from sidi.files.yaml_nodes import Node
from sidi.model.arithmetic import bounded_sum
from sidi.model.model import Condition, Dynamics

_Operator = list[list[list[Rational]]]
ZERO, ONE = fmpq(0), fmpq(1)


def looks_positive(entry: Rational) -> bool:
    """Is it written as a rate is: from sums of positive terms, and factors like 1 - p?"""
    if entry == 0:
        return True
    sign = 1
    for part in (entry.numerator, entry.denominator):
        scale, factors = part.factor()
        sign *= 1 if scale > 0 else -1
        for factor, exponent in factors:
            terms = entry.ring.terms(factor)
            signs = {1 if c > 0 else -1 for c, powers in terms if powers}
            if len(signs) > 1:
                return False
            constant = next((c for c, powers in terms if not powers), None)
            sign *= (signs.pop() if constant is None else 1 if constant > 0 else -1) ** exponent
    return sign > 0


def state_nodes(node: Node, example: str) -> dict[str, Node]:
    entries = node.entries(example)
    if not entries or "" in entries:
        node.fail("the model needs states, each with a name", f"Write them like {example}.")
    limits.check(len(entries), limits.STATES, "states", node.place, "Lump some states together.")
    return entries


def blank_operator(ring: Ring, size: int, order: int) -> _Operator:
    zero = ring.number(0)
    return [[[zero] * size for _ in range(size)] for _ in range(order + 1)]


def assemble(
    states: Sequence[str],
    operator: _Operator,
    entries: Iterable[Rational],
    conditions: Iterable[Condition],
    not_particles: str | None,
    top: Mapping[str, Node],
) -> Dynamics:
    while len(operator) > 1 and all(entry == 0 for row in operator[-1] for entry in row):
        operator.pop()
    entries = list(entries)
    return Dynamics(
        tuple(states),
        tuple(tuple(map(tuple, matrix)) for matrix in operator),
        tuple(dict.fromkeys(name for entry in entries for name in entry.names)),
        tuple(condition for condition in conditions if condition.expression.names),
        tuple(entry.bottom() for entry in entries if not entry.denominator.is_one()),
        not_particles,
        {key: top[key].plain() for key in ("states", "transitions", "equations") if key in top},
    )


def checked(condition: Condition, entry: Entry) -> Condition:
    """The condition, unless the entry is a number that breaks it."""
    for below, margin in condition.margins:
        if margin.constant is not None and margin.constant < 0:
            raise InputError(entry.place, condition.complaint(below), "Correct the number.")
    return condition


def check_sum(parts: Sequence[Rational], what: str, node: Node) -> None:
    found = bounded_sum(parts, node.place)
    if found != 1:
        mend = "Write the last as 1 minus the others, as in [a, b, 1 - a - b]."
        if not found.names:
            mend = "Numbers are exact: write thirds as 1/3, not 0.33."
        node.fail(f"the {what} sum to {show(found)[:60]}, not to 1", mend)
