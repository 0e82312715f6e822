"""What later doses identify, from two sides.

A generic input into each dosed state says at least as much as any doses do. The first phase alone,
up to the next dose, says no more. In a linear model, the responses to doses add up and each begins
at a known time, so the first bound is as a rule exact.
"""

from __future__ import annotations

from flint import fmpq

from sidi.model.dynamics.terms import Row
from sidi.model.dynamics.variables import TIME, placeholder
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.inputs import used_inputs
from sidi.model.model import Model

LATER_DOSES = (
    "the first dose alone says less than any dosing could, and what the later ones add is open"
)


def dose_input(state: str) -> str:
    return f"[dose into {state}]"


def onset(model: Model, experiment: Experiment) -> fmpq:
    """When the first phase begins: with the first dose, if nothing changes before it."""
    dynamics, weights = experiment.dynamics, experiment.weights
    if not experiment.doses or isinstance(weights, str) or any(w != 0 for w in weights):
        return fmpq(0)
    terms = [term for side in dynamics.sides for term in side]
    empty = dict.fromkeys(map(placeholder, model.states), fmpq(0))
    is_empty = all(term.factors or term.coefficient.top().given(empty) == 0 for term in terms)
    functions = (t.coefficient for row in (terms, *experiment.outputs.values()) for t in row)
    is_timed = dynamics.calls or used_inputs(experiment) or any(TIME in f.names for f in functions)
    return experiment.doses[0].time if is_empty and not is_timed else fmpq(0)


def first_phase(model: Model, experiment: Experiment) -> tuple[fmpq, fmpq | None]:
    """Its beginning and its end."""
    begin = onset(model, experiment)
    events = (t for dose in experiment.doses for t in (dose.time, dose.time + dose.duration))
    return begin, min((t for t in events if t > begin), default=None)


def is_bound_exact(model: Model) -> bool:
    """Do the doses say all that generic inputs would?"""

    def is_exact(experiment: Experiment) -> bool:
        end = first_phase(model, experiment)[1]
        if end is None or not model.has_matrices:
            return end is None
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
    if not is_first_phase and first_phase(model, experiment)[1] is not None:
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
