"""Maximum likelihood from ideal tracks: which class of states has which velocity?"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sidi.algebra.arrays import Array
from sidi.inference.ideal_tracks.fit import DECISIVE, Fit
from sidi.inference.ideal_tracks.segments import Segments
from sidi.model.experiment import Experiment
from sidi.model.model import Model
from sidi.model.variables import balance_names
from sidi.processes.budget import Budget
from sidi.symbolic.data.tracks.automaton import classes_of
from sidi.symbolic.symmetry.relabelling import Relabellings


def _matchings(model: Model, reference: Mapping[str, float] | None) -> Iterator[list[list[int]]]:
    """The classes in the order of the velocities; first as the reference orders them."""
    classes = classes_of(model.symbolic.motions)
    if reference is not None:
        motions = model.at(reference, float).motions
        classes.sort(key=lambda states: motions[states[0]])
    return map(list, itertools.permutations(classes))


def best_fits(
    model: Model,
    segments: Segments,
    died: Array,
    reference: Mapping[str, float] | None,
    group: Relabellings,
    budget: Budget,
) -> list[Fit]:
    """The ways to match classes to velocities that the tracks leave open, up to relabelling.

    The reference's way comes first if it is among them; else the most likely does.
    """
    known = {name: reference[name] for name in model.known if reference and name in reference}
    fits: list[Fit] = []
    marks: list[list[int]] = []
    for classes in _matchings(model, reference):
        budget.check()
        mark = [
            next(k for k, states in enumerate(classes) if i in states) for i in range(model.size)
        ]
        if not any(any(group.mappings(other, mark)) for other in marks):
            fit = Fit(model, known, segments, classes)
            if fit.is_possible():
                with np.errstate(all="ignore"):
                    fit.maximise(died, reference, budget)
                fits.append(fit)
                marks.append(mark)
    best = max((fit.best for fit in fits), default=-np.inf)
    close = [fit for fit in fits if fit.best > best - DECISIVE]
    return close if reference else sorted(close, key=lambda fit: -round(fit.best, 3))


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
