"""The start of an experiment. A steady state has formulas, as far as there are short ones.

A system often has several, such as an empty state. Its equations then factor, and a simulation
says which factor vanishes at the one that the model reaches.
"""

from __future__ import annotations

import functools
import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from sidi.algebra.linear import Span, dot, total
from sidi.algebra.rational import Rational
from sidi.errors import InputError, Place, Unsettled
from sidi.model.dynamics.equations import Dynamics
from sidi.model.dynamics.regime import Regime, at_start, regime, resolved
from sidi.model.dynamics.terms import Row
from sidi.model.dynamics.variables import placeholder
from sidi.model.experiments.experiment import Experiment
from sidi.model.expressions.calls import Call
from sidi.model.model import Model

_LONGEST = 60  # terms of a formula; past that, equations are kept instead


class Start(NamedTuple):
    """Each state's amount. Some may stay their own placeholders, with an equation for each."""

    amounts: Row
    constraints: Mapping[str, Rational]
    calls: Mapping[str, Call]  # of the parameters alone
    label: str = ""  # equal steady states have the same


def start_of(
    model: Model, experiment: Experiment, final: tuple[Regime, Start] | None = None
) -> Start:
    """The start of an experiment; or the steady state that it ends in, from its `final` phase."""
    if final:
        label = f"end of {[e.name for e in model.experiments].index(experiment.name)}"
        return _steady(
            model, *final, functools.cache(lambda: _reached(model, experiment, True)), label
        )
    own = experiment.before, experiment.first_amounts
    if not experiment.is_balanced:
        return _given(*own)
    same = (
        k
        for k, e in enumerate(model.experiments)
        if e.is_balanced and (e.before, e.first_amounts) == own
    )
    return _balanced(model, next(same))


def _given(dynamics: Dynamics, amounts: Row) -> Start:
    values, calls = resolved(dynamics, amounts, at_start(dynamics))
    return Start(tuple(amount.substitute(values) for amount in amounts), {}, calls)


@functools.lru_cache(maxsize=16)
def _balanced(model: Model, index: int) -> Start:
    experiment = model.experiments[index]
    own, origin = (
        regime(experiment.before, {}, at_start(experiment.before)),
        _given(experiment.before, experiment.first_amounts),
    )
    return _steady(
        model, own, origin, functools.cache(lambda: _reached(model, experiment, False)), str(index)
    )


def _steady(
    model: Model, own: Regime, origin: Start, reached: Callable[[], Mapping[str, float]], label: str
) -> Start:
    ring, states, calls = (
        model.ring,
        [*map(placeholder, model.states)],
        {**origin.calls, **own.calls},
    )
    sides = [total([ring.number(0), *side]) for side in own.sides]
    never = _always_empty(dict(zip(states, own.sides, strict=True)), origin.amounts)
    sides = [
        ring[x] if x in never else side.given(never) for x, side in zip(states, sides, strict=True)
    ]
    inner = {x for f in sides for x in f.names}
    for name in (name for name in reversed(calls) if name in inner):
        inner.update(x for argument in calls[name].arguments for x in argument.names)
        if any(x in states for argument in calls[name].arguments for x in argument.names):
            raise Unsettled("the steady state depends on exp, log or a power of a state")
    equations, totals = list(sides), set[str]()
    for index, law in conservation_laws(sides, states):
        if not origin.amounts:
            names = ", ".join(x for x, share in zip(model.states, law, strict=True) if share != 0)
            problem = f"the steady state depends on the total of {names}, which is constant"
            example = f"`from: {{{model.states[index]}: 1}}`"
            raise _refusal(
                model, problem, f"Give the amounts that it is reached from, like {example}."
            )
        pairs = zip(states, origin.amounts, strict=True)
        equations[index] = dot(law, [ring[x] - amount for x, amount in pairs])
        totals.add(model.states[index])
    left = dict(zip(model.states, equations, strict=True))
    found = _solved(model, left, reached, lambda *_: True)
    if found is None or len(found[1]) > 1:
        # A simulation shows which states are empty, and the equations prove that they stay so.
        scale = max(abs(reached()[x]) for x in states)
        empty = {x: fmpq(0) for x in states if abs(reached()[x]) <= 1e-13 * scale}
        kept = (x for x in model.states if placeholder(x) in empty and x not in totals)
        if any(left[x].top().given(empty) != 0 for x in kept):
            empty = {}
        left = {x: f.given(empty) for x, f in left.items()}
        left = {x: f for x, f in left.items() if f != 0}
        zeros = dict.fromkeys(empty, ring.number(0))
        found = _solved(model, left, reached, lambda x, f: x in totals or f.size == 1, zeros)
    if found is None or len(found[0]) + len(found[1]) != len(states):
        raise Unsettled("the steady state has no formula, and its equations are too long")
    solved, left = found
    if left:
        reached()  # which refuses equations without a real root
    rest = dict(zip((x for x in states if x not in solved), left.values(), strict=True))
    return Start(tuple(solved.get(x, ring[x]) for x in states), rest, calls, label)


def _always_empty(sides: Mapping[str, Row], amounts: Row) -> dict[str, fmpq]:
    """The states that start at 0, and that nothing fills."""
    found = {x: fmpq(0) for x, amount in zip(sides, amounts, strict=False) if amount == 0}

    def fills(term: Rational) -> bool:
        return term.top().given(found) != 0 or term.bottom().given(found) == 0

    while filled := [x for x in found if any(map(fills, sides[x]))]:
        found = {x: zero for x, zero in found.items() if x not in filled}
    return found


def _solved(
    model: Model,
    left: dict[str, Rational],
    reached: Callable[[], Mapping[str, float]],
    is_allowed: Callable[[str, Rational], bool],
    solved: dict[str, Rational] | None = None,
) -> tuple[dict[str, Rational], dict[str, Rational]] | None:
    """Formulas from equations of degree one, and the other equations; None if they grow long."""
    states, solved = [*map(placeholder, model.states)], solved or {}
    image = solved
    while True:
        left = {x: _factor(model, x, f.substitute(image), states, reached) for x, f in left.items()}
        opened = [x for x in states if x not in solved]
        steps = [
            (len(set(opened) & {*f.names}), f.size, x, y)
            for x, f in left.items()
            for y in opened
            if f.degree(y) == 1 and is_allowed(x, f)
        ]
        if not steps:
            return solved, left
        *_, owner, name = min(steps)
        constant, slope = left.pop(owner).coefficients(name)
        image = {name: -constant / slope}
        if image[name].size > _LONGEST:
            return None
        solved = {x: value.substitute(image) for x, value in solved.items()} | image
        if any(value.size > 10 * _LONGEST for value in solved.values()):
            return None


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


def _reached(
    model: Model, experiment: Experiment, is_final: bool, tries: int = 6
) -> dict[str, float]:
    """The first set, or a random one; its calls; and the state that it leads to."""
    from sidi.model.compiled import compiled, compiled_row
    from sidi.model.integration import at_rest, come_to_rest, first_state

    first = next(iter(model.sets.values()), None)
    values = {x: 2 ** random.Random(f"{x} {tries}").uniform(-1, 1) for x in model.parameters}
    # A value of 0 may be a special point, with other empty states than almost all have.
    values |= {x: float(v) for x, v in (first.values if first else {}).items() if v and x in values}
    dynamics = experiment.dynamics if is_final else experiment.before
    constants = [*values.values(), *[0.0] * len(dynamics.inputs), 1e300 * is_final]
    try:
        state = first_state(model, experiment, [*values.values()])
        if is_final:
            for change in experiment.changes:
                own = compiled_row(dynamics, tuple(f for _, f in change.values), model.parameters)
                state[[i for i, _ in change.values]] = own.values(state, 0.0, constants)
            for dose in experiment.doses:
                state[dose.into] += float(dose.amount)
            sides = at_rest(compiled(dynamics, dynamics.sides, model.parameters).values)
            state = come_to_rest(sides, state, constants, dynamics, Place(model.file))
    except InputError:
        if first or tries == 1:
            raise
        return _reached(model, experiment, is_final, tries - 1)
    used = [*(t.coefficient for side in dynamics.sides for t in side), *experiment.first_amounts]
    calls = [*dynamics.calls_in(used)]
    code = compiled_row(dynamics, tuple(model.ring[x] for x in calls), model.parameters)
    names = [*map(placeholder, model.states), *calls]
    return values | dict(
        zip(names, [*state.tolist(), *code.values(state, 0.0, constants)], strict=True)
    )


def conservation_laws(
    sides: Sequence[Rational], states: Sequence[str]
) -> Iterator[tuple[int, Row]]:
    """Sums of the states that never change, each with a state whose equation it repeats."""
    rng, ring = random.Random(0), sides[0].ring
    points = [{x: fmpq(rng.randrange(1, 2**16)) for x in states} for _ in range(len(states) + 2)]
    values = {name: fmpq(rng.randrange(1, 2**30)) for name in ring.names}
    # Most laws have no parameter in them, and numbers are cheap.
    numbers = [[side.at(values | point) for side in sides] for point in points]
    basis, rank = fmpq_mat(numbers).rref()
    pivots, found = [next(j for j, x in enumerate(row) if x) for row in basis.tolist()[:rank]], []
    for j in (j for j in range(len(sides)) if j not in pivots):
        law = {i: -basis[row, j] for row, i in enumerate(pivots)} | {j: fmpq(1)}
        found.append((j, tuple(ring.number(law.get(i, 0)) for i in range(len(sides)))))
    if all(dot(law, sides) == 0 for _, law in found):
        return iter(found)
    return _dependencies([[side.given(point) for point in points] for side in sides])


def _dependencies(rows: Sequence[Sequence[Rational]]) -> Iterator[tuple[int, Row]]:
    span, kept, zero = Span[Rational](), list[int](), rows[0][0] * 0
    for index, row in enumerate(rows):
        if (shares := span.add(row)) is None:
            kept.append(index)
        else:
            law = dict(zip(kept, (-share for share in shares), strict=True)) | {index: zero + 1}
            yield index, tuple(law.get(i, zero) for i in range(len(rows)))
