"""`simulate`: densities or trajectories of the chosen set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place, quoted, suggest
from sidi.model.parameters.case import Case, experiment_index
from sidi.processes.budget import Budget
from sidi.processes.isolation import limited
from sidi.simulation.densities import Densities, default_times, densities
from sidi.simulation.numeric import Numeric, numeric
from sidi.simulation.particles import Tracks
from sidi.symbolic.answers.findings import check_has_states
from sidi.symbolic.data.tracks.trajectories import check_tracks

METHODS = ("spectral", "upwind")


@dataclass(frozen=True)
class Simulated:
    case: Case
    experiment: str
    densities: Densities
    listed: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # as `Model.listed`


@dataclass(frozen=True)
class SimulatedTracks:
    """Nothing is simulated until `tracks` is iterated, so output can be written as it is made."""

    case: Case
    experiment: str
    tracks: Tracks


def _numeric(case: Case, experiment: str | None) -> tuple[str, Numeric]:
    model = case.model
    check_has_states(model, "simulate")
    chosen = model.experiments[experiment_index(model, experiment, "") if experiment else 0]
    return chosen.name, numeric(model, chosen, case.needs_starts().values)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(
            Place("--method"), f"{quoted(method)} is no method", suggest(method, METHODS)
        )


def simulate(
    case: Case,
    *,
    times: Sequence[float] | None = None,
    domain: tuple[float, float] | None = None,
    dx: float | None = None,
    method: str = "spectral",
    experiment: str | None = None,
    budget: Budget | None = None,
) -> Simulated:
    """The densities of an experiment (the first by default), or its time courses if well mixed."""
    check_method(method)
    name, model = _numeric(case, experiment)
    moments = default_times(model, 3) if times is None else times
    found = limited(budget or Budget(), densities, [model], moments, domain, dx, method)
    listed = limited(budget or Budget(), _listed, case, found[0].t) if case.model.listed else {}
    return Simulated(case, name, found[0], listed)


def _listed(case: Case, times: Array) -> dict[str, dict[str, list[float]]]:
    from sidi.simulation.courses import Course  # SciPy loads in the helper alone

    model = case.model
    rows = {
        f"{x} (of the {key})": own
        for key, group in model.listed.items()
        for x, own in group.items()
    }
    experiment = model.experiments[0].seeing(rows)
    columns = iter(Course(model, experiment, case.needs_set().values).at(times)[1].T.tolist())
    return {key: {name: next(columns) for name in group} for key, group in model.listed.items()}


def simulate_tracks(
    case: Case,
    *,
    particles: int = 100,
    duration: float | None = None,
    experiment: str | None = None,
    seed: int = 0,
) -> SimulatedTracks:
    """Exact paths. By default they last for some tens of the shortest mean dwell time."""
    check_tracks(case.model)
    name, model = _numeric(case, experiment)
    length = 40 * model.time_scale() if duration is None else duration
    return SimulatedTracks(case, name, Tracks(model, particles, length, seed))
