"""`io-equations`: the equations that the outputs obey, whatever the start."""

from __future__ import annotations

from dataclasses import dataclass

from sidi.errors import Unsettled
from sidi.model.experiments.inputs import doubts
from sidi.model.experiments.kinds import Kind
from sidi.model.parameters.case import Case
from sidi.processes.budget import Budget
from sidi.processes.isolation import limited
from sidi.symbolic.answers.equivalents import explain
from sidi.symbolic.answers.findings import check_has_states, invariants
from sidi.symbolic.data.density import io_equations as io
from sidi.symbolic.data.tracks.dwell_times import dwell_times


@dataclass(frozen=True)
class IOEquations:
    case: Case
    data: str
    found: io.Equations
    stationary: dict[str, str] | None  # the equilibrium at the chosen set, if it has just one
    unsettled: str | None
    warnings: tuple[str, ...]


def io_equations(
    case: Case, *, data: str = Kind.DENSITY, budget: Budget | None = None
) -> IOEquations:
    """The input-output equations; from trajectories, the dwell-time equations."""
    budget, model = budget or Budget(), case.model
    check_has_states(model, "io-equations")
    invariants(model, data)
    values = case.values
    derive = io.io_equations if data == Kind.DENSITY else dwell_times
    try:
        found, unsettled = limited(budget, derive, model, values), None
    except Unsettled as reason:
        found, unsettled = io.Equations(), explain(reason, budget)
    stationary = None
    is_forced = any(e.drives or e.amounts for e in model.experiments) or len(model.regimes) > 1
    if values is not None and not model.dynamics.not_particles and not is_forced:
        try:
            stationary = dict(
                zip(model.states, map(str, model.at(values).equilibrium), strict=True)
            )
        except ZeroDivisionError:
            stationary = None
    return IOEquations(case, data, found, stationary, unsettled, tuple(doubts(model)))
