"""The steady state that an experiment starts from: formulas, as far as there are any.

A system often has several, such as an empty state. Its equations then factor, and a simulation
says which factor vanishes at the one that the model reaches.
"""

from __future__ import annotations

import functools
import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence

from flint import fmpq

from sidi.algebra.linear import Span, dot, total
from sidi.algebra.rational import Rational
from sidi.errors import InputError, Place, Unsettled
from sidi.model.dynamics.equations import Dynamics
from sidi.model.dynamics.terms import Row, summands
from sidi.model.dynamics.variables import TIME, is_varying, placeholder
from sidi.model.experiments.experiment import Experiment
from sidi.model.model import Model


def steady_state(model: Model, experiment: Experiment) -> tuple[Row, dict[str, Rational]]:
    """Each state's amount. Some may stay their own placeholders, with an equation for each."""
    dynamics, ring, states = experiment.before, model.ring, [*map(placeholder, model.states)]
    off = dict.fromkeys([*model.inputs, TIME], fmpq(0))
    sides = [
        total([dynamics.zero, *summands(side, model.states)]).given(off) for side in dynamics.sides
    ]
    equations, origin = list(sides), [a.substitute(experiment.replaced) for a in experiment.origin]
    for index, law in conservation_laws(sides, states):
        if not origin:
            names = ", ".join(x for x, share in zip(model.states, law, strict=True) if share != 0)
            mend = (
                f"Give the amounts that it is reached from, like `from: "
                f"{{{model.states[index]}: 1}}`."
            )
            raise _refusal(
                model, f"the steady state depends on the total of {names}, which is constant", mend
            )
        equations[index] = dot(law, [ring[x] - a for x, a in zip(states, origin, strict=True)])
    if any(name in dynamics.calls for equation in equations for name in equation.names):
        equations = [_without_vanishing_calls(equation, dynamics) for equation in equations]
    reached = functools.cache(lambda: _reached(model, experiment))
    solved, left = dict[str, Rational](), dict(zip(model.states, equations, strict=True))
    while left:
        left = {
            x: _factor(model, x, f.substitute(solved), states, reached) for x, f in left.items()
        }
        opened = [x for x in states if x not in solved]
        steps = [
            (len(set(opened) & {*f.names}), f.size, x, y)
            for x, f in left.items()
            for y in opened
            if f.degree(y) == 1
        ]
        if not steps:
            break
        *_, owner, name = min(steps)
        constant, slope = left.pop(owner).coefficients(name)
        image = {name: -constant / slope}
        solved = {x: value.substitute(image) for x, value in solved.items()} | image
    if left:
        reached()  # which refuses equations without a real root
    rest = dict(zip((x for x in states if x not in solved), left.values(), strict=True))
    return tuple(solved.get(x, ring[x]) for x in states), rest


def _without_vanishing_calls(equation: Rational, dynamics: Dynamics) -> Rational:
    """A power of an input that is off is 0."""
    off = dict.fromkeys(dynamics.inputs, fmpq(0))
    powers = ((x, own[0]) for x, (function, own) in dynamics.calls.items() if function == "power")
    found = equation.given({x: fmpq(0) for x, base in powers if base.given(off) == 0})
    if any(name in dynamics.calls for name in found.names):
        raise Unsettled(
            "the steady state depends on exp, log or a power; give the start as amounts"
        )
    return found


def _refusal(model: Model, problem: str, mend: str) -> InputError:
    return InputError(Place(model.file, path="initial.amounts"), problem, mend)


def _factor(
    model: Model,
    state: str,
    equation: Rational,
    states: Sequence[str],
    reached: Callable[[], Mapping[str, float]],
) -> Rational:
    """The factor of a state's equation that vanishes at the steady state."""
    factors = [f for f in equation.factors() if not set(states).isdisjoint(f.names)]
    if not factors:
        why = "can rest anywhere" if equation == 0 else "never stops changing"
        raise _refusal(
            model,
            f"the model has no one steady state: {state} {why}",
            "Give the amounts as a list.",
        )

    def distance(factor: Rational) -> float:
        sizes = {name: abs(reached()[name]) + 1e-6 * (name in states) for name in factor.names}
        scale = sum(
            abs(float(c)) * math.prod(sizes[x] ** e for x, e in own) for c, own in factor.terms[0]
        )
        return abs(factor.at(reached(), float)) / scale

    return min(factors, key=distance) if factors[1:] else factors[0]


def _reached(model: Model, experiment: Experiment, tries: int = 6) -> dict[str, float]:
    """The parameters of the first set, or random ones, and the state that they lead to."""
    from sidi.model.integration import settle

    first = next(iter(model.sets.values()), None)
    values = {x: 2 ** random.Random(f"{x} {tries}").uniform(-1, 1) for x in model.parameters}
    values |= {x: float(value) for x, value in (first.values if first else {}).items()}
    try:
        state = settle(model, experiment, values)
    except InputError:
        if first or tries == 1:
            raise
        return _reached(model, experiment, tries - 1)
    return values | dict(zip(map(placeholder, model.states), state, strict=True))


def conservation_laws(
    sides: Sequence[Rational], states: Sequence[str]
) -> Iterator[tuple[int, Row]]:
    """Sums of the states that never change, each with a state whose equation it repeats."""
    rng, ring = random.Random(0), sides[0].ring
    varying = [x for x in ring.names if is_varying(x)]
    points = [{x: fmpq(rng.randrange(1, 2**16)) for x in varying} for _ in range(len(states) + 2)]
    rows = [[side.given(point) for point in points] for side in sides]
    values = {name: fmpq(rng.randrange(1, 2**30)) for name in ring.names}
    # Most laws have no parameter in them, and numbers are cheap.
    found = [*_dependencies([[ring.number(f.exactly_at(values)) for f in row] for row in rows])]
    return iter(found) if all(dot(law, sides) == 0 for _, law in found) else _dependencies(rows)


def _dependencies(rows: Sequence[Sequence[Rational]]) -> Iterator[tuple[int, Row]]:
    span, kept, zero = Span[Rational](), list[int](), rows[0][0] * 0
    for index, row in enumerate(rows):
        if (shares := span.add(row)) is None:
            kept.append(index)
        else:
            law = dict(zip(kept, (-share for share in shares), strict=True)) | {index: zero + 1}
            yield index, tuple(law.get(i, zero) for i in range(len(rows)))
