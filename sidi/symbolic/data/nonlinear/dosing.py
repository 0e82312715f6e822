"""What later doses identify, from two sides.

A generic input into each dosed state says at least as much as any doses do. The first phase alone,
up to the next dose, says no more. In a linear model, the responses to doses add up and each begins
at a known time, so the first bound is as a rule exact.
"""

from __future__ import annotations

from collections.abc import Iterable

from flint import fmpq

from sidi.model.dynamics.terms import Row, Terms, summands
from sidi.model.dynamics.variables import TIME, placeholder
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.inputs import used_inputs
from sidi.model.model import Model

LATER_DOSES = (
    "the first dose alone says less than any dosing could, and what the later ones add is open"
)


def dose_input(state: str) -> str:
    return f"[dose into {state}]"


def _vanish(model: Model, experiment: Experiment, rows: Iterable[Terms]) -> bool:
    """Are these sums 0 at the start, whatever the parameters are?"""
    if isinstance(experiment.weights, str):
        return False
    start = dict(zip(map(placeholder, model.states), experiment.weights, strict=True))
    try:
        values = ([f.substitute(start) for f in summands(row, model.states)] for row in rows)
        return all(sum(own, model.ring.number(0)) == 0 for own in values)
    except ZeroDivisionError:
        return False


def onset(model: Model, experiment: Experiment) -> fmpq:
    """When the first phase begins: with the first dose, if nothing changes before it."""
    if not experiment.doses or used_inputs(experiment):
        return fmpq(0)
    dynamics = experiment.dynamics
    functions = [
        t.coefficient for row in (*dynamics.sides, *experiment.outputs.values()) for t in row
    ]
    functions += [argument for call in dynamics.calls.values() for argument in call.arguments]
    is_steady = experiment.weights == "steady" and not experiment.replaced_before
    is_at_rest = is_steady or _vanish(model, experiment, dynamics.sides)
    is_timed = any(TIME in f.names for f in functions)
    return experiment.doses[0].time if is_at_rest and not is_timed else fmpq(0)


def _is_all(model: Model, experiment: Experiment) -> bool:
    """Does the first phase hold all the data: nothing after it, and no baseline before it?"""
    begin, end = first_phase(model, experiment)
    return end is None and (not begin or _vanish(model, experiment, experiment.outputs.values()))


def first_phase(model: Model, experiment: Experiment) -> tuple[fmpq, fmpq | None]:
    """Its beginning and its end."""
    begin = onset(model, experiment)
    events = (t for dose in experiment.doses for t in (dose.time, dose.time + dose.duration))
    return begin, min((t for t in events if t > begin), default=None)


def onsets(model: Model, experiment: Experiment) -> list[fmpq]:
    """The times at which a new response begins: to the start, or to a dose into a new state."""
    rows = (*experiment.dynamics.sides, *experiment.outputs.values())
    is_blank = _vanish(model, experiment, rows)
    # Beside a start, a dose at t = 0 cannot be told from it, and the next one can.
    firsts = {d.into: d.time for d in reversed(experiment.doses) if is_blank or d.time}
    return sorted({*firsts.values(), *[fmpq(0)] * (not is_blank)})


def is_bound_exact(model: Model) -> bool:
    """Do the doses say all that generic inputs would?"""

    def is_exact(experiment: Experiment) -> bool:
        if (is_all := _is_all(model, experiment)) or not model.has_matrices:
            return is_all
        doses, weights = experiment.doses, experiment.weights
        events = {(t, d.into) for d in doses for t in (d.time, d.time + d.duration)}
        is_empty = not isinstance(weights, str) and all(w == 0 for w in weights)
        is_apart = (is_empty and not experiment.drives) or all(d.time for d in doses if d.duration)
        return (
            is_apart and len(events) == len({t for t, _ in events}) and not used_inputs(experiment)
        )

    return all(map(is_exact, model.experiments))


def with_doses(
    model: Model, experiment: Experiment, start: Row, is_first_phase: bool
) -> tuple[Row, dict[int, fmpq | None]]:
    """The start, and what flows into some states: a constant rate, or None for a generic input."""
    begin = onset(model, experiment)
    if not is_first_phase and not _is_all(model, experiment):
        begin = fmpq(0)
    amounts, flows = list(start), dict[int, fmpq | None]()
    for dose in experiment.doses:
        if dose.time == begin and not dose.duration:
            amounts[dose.into] += dose.amount
        elif not is_first_phase:
            flows[dose.into] = None
        elif dose.time == begin:
            flows[dose.into] = (flows.get(dose.into) or 0) + dose.amount / dose.duration
    return tuple(amounts), flows
