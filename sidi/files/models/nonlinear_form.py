"""Well-mixed `equations` that are not linear, to dynamics."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from sidi.algebra.rational import Rational, Ring
from sidi.files.models.parameter_names import Entry, Names, with_states
from sidi.model.dynamics.equations import Dynamics
from sidi.model.dynamics.terms import Terms, constant_factors, summands
from sidi.model.dynamics.variables import is_varying, placeholder

NOT_LINEAR = "the equations are not linear, or are too many for the linear methods"


def nonlinear_dynamics(
    states: Sequence[str], entries: Sequence[Entry], ring: Ring, names: Names, dimensions: int
) -> Dynamics:
    sides = tuple(
        Entry(with_states(entry.tree, states), entry.place).summands(ring, names.calls)
        for entry in entries
    )
    written = (name for entry in entries for name in entry.tree.names())
    divisors = (d for side in sides for c, _ in side for d in constant_factors(c, names.inputs))
    return Dynamics(
        tuple(states),
        sides,
        0,
        (ring.number(0),) * len(states),
        dimensions,
        tuple(names.inputs),
        tuple(
            dict.fromkeys(name for name in written if name in names.roles and name not in states)
        ),
        (),
        tuple(dict.fromkeys(divisors)),
        NOT_LINEAR,
        is_population=not may_turn_negative(states, sides),
        is_switching=False,
        has_guessed_signs=True,
    )


def with_calls(dynamics: Dynamics, names: Names) -> Dynamics:
    """The dynamics with the calls of the whole file, and with the parameters in those."""
    calls = {name: call for call, name in names.calls.items()}
    used = (x for call in calls.values() for argument in call.arguments for x in argument.names)
    more = (name for name in used if not is_varying(name) and name not in names.inputs)
    return replace(dynamics, calls=calls, names=tuple(dict.fromkeys([*dynamics.names, *more])))


def may_turn_negative(states: Sequence[str], sides: Sequence[Terms]) -> set[str]:
    """The states that count nothing: a term still lowers them at 0, or such a state drives them."""
    at_zero: dict[str, list[Rational]] = {}
    for state, side in zip(states, sides, strict=True):
        at_zero[state], empty = [], {placeholder(state): fmpq(0)}
        for term in summands(side, states):
            with contextlib.suppress(ZeroDivisionError):
                at_zero[state].append(term.given(empty))
    found = {
        state
        for state, terms in at_zero.items()
        if any(
            t != 0 and max(t.numerator.coeffs()) < 0 < min(t.denominator.coeffs()) for t in terms
        )
    }
    for _ in states if found else ():
        signed = {*map(placeholder, found)}
        found |= {x for x, own in at_zero.items() if any(signed.intersection(t.names) for t in own)}
    return found
