"""The model as some instruments see it: their experiments alone, and what those can identify."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from sidi.algebra.linear import total
from sidi.errors import InputError, Place, quoted
from sidi.model.dynamics.variables import free_start_names
from sidi.model.experiments.experiment import Experiment
from sidi.model.model import Model
from sidi.model.parameters.case import Case
from sidi.processes.budget import Budget
from sidi.symbolic.data.density.density import Density
from sidi.symbolic.data.invariants import Invariants
from sidi.symbolic.data.jacobian import Jacobian
from sidi.symbolic.data.pooled import Pooled
from sidi.symbolic.data.tracks.trajectories import Trajectories


@dataclass(frozen=True)
class Setup:
    """Each experiment of `model` has one instrument; one that had both stands there twice."""

    model: Model  # with unknowns for each arbitrary start
    data: Invariants  # of the same experiments, with such starts left arbitrary
    known: Mapping[str, fmpq]

    def held(self, budget: Budget) -> tuple[str, ...]:
        """Parameters that cut the sets with one likelihood to points: its exact null space."""
        return Jacobian(_invariants(self.model), budget.rng("held")).free


def set_up(case: Case, uses: Sequence[tuple[str, Experiment]]) -> Setup:
    """`uses` pairs a kind of data with an experiment of the model, which has that instrument."""
    model = case.model
    seen = tuple(
        _filmed(model, e) if kind == "trajectories" else replace(e, camera=None) for kind, e in uses
    )
    structural = replace(model, experiments=seen, idle=())
    indices = {experiment.name: k for k, experiment in enumerate(model.experiments)}
    freed = tuple(_with_free_start(model, e, indices[e.name]) for e in seen)
    fitted = replace(structural, experiments=freed)
    names = [x for x in (*fitted.parameters, *fitted.noises) if x in model.known]
    for name in (name for name in names if name not in (case.values or {})):
        mend = f"Give it in a parameter set, or like --param {name}=1."
        raise InputError(Place(model.file), f"{quoted(name)} is known, and has no value", mend)
    known = {name: (case.values or {})[name] for name in names}
    return Setup(fitted, _invariants(structural), known)


def _filmed(model: Model, experiment: Experiment) -> Experiment:
    """A film shows neither outputs nor signals, and does not say which particles are new."""
    dynamics, zeros = experiment.dynamics, (model.ring.number(0),) * model.size
    if dynamics.has_signals or any(source != 0 for source in dynamics.sources):
        dynamics = replace(dynamics, sources=zeros, signals=zeros)
    total_only = experiment.seeing({"N": (model.ring.number(1),) * model.size})
    return replace(total_only, dynamics=dynamics, sampler=None)


def _with_free_start(model: Model, experiment: Experiment, index: int) -> Experiment:
    if experiment.start != "arbitrary":
        return experiment
    free = [model.ring[name] for name in free_start_names(model.size, index)]
    if experiment.camera:
        shares = (*free[:-1], -total([model.ring.number(-1), *free[:-1]]))
        return replace(experiment, start=shares)
    if experiment.profile and model.dynamics.moves:
        problem = "densities cannot be fitted or planned from an `arbitrary` start in space"
        mend = "Give the profile, with unknown `weights` or `amounts`."
        raise InputError(Place(model.file), problem, mend)
    return replace(experiment, start=tuple(free), amounts=True)


def _invariants(model: Model) -> Invariants:
    filmed = [k for k, experiment in enumerate(model.experiments) if experiment.camera]
    if len(filmed) == len(model.experiments):
        return Trajectories(model)
    return Pooled(model, filmed) if filmed else Density(model)
