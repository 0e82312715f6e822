"""A model as a file of ideal tracks shows it."""

from __future__ import annotations

from dataclasses import replace

from sidi.model.dynamics.variables import balance_names
from sidi.model.experiments.experiment import Experiment
from sidi.model.model import Model


def with_free_start(model: Model) -> Model:
    """An arbitrary start is, for the likelihood, a start with unknown weights."""
    if model.experiments[0].weights != "arbitrary":
        return model
    free = [model.ring[name] for name in balance_names(model.size)[:-1]]
    weights = (*free, model.ring.number(1) - sum(free, model.ring.number(0)))
    return replace(model, experiments=(replace(model.experiments[0], start=weights),))


def as_tracked(model: Model, experiment: Experiment) -> Model:
    """One experiment, as a file of its tracks shows it.

    Such a file does not say which particles a source made, and shows a signal only if nothing
    moves. Then the integral of the signal serves as a position.
    """
    dynamics, zeros = experiment.dynamics, (model.ring.number(0),) * model.size
    operator = dynamics.operator
    if not dynamics.moves and dynamics.has_signals:
        drift = enumerate(dynamics.signals)
        operator += (tuple((*zeros[:i], -signal, *zeros[i + 1 :]) for i, signal in drift),)
    dynamics = replace(dynamics, operator=operator, sources=zeros, signals=zeros)
    before = experiment.before
    if before is experiment.dynamics and experiment.start != "steady":
        before = dynamics
    tracked = replace(experiment, dynamics=dynamics, before=before)
    return replace(model, dynamics=dynamics, experiments=(tracked,), idle=model.parameters)
