"""Maximum likelihood from ideal tracks: which class of states has which velocity?"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from sidi.algebra.arrays import Array
from sidi.inference.likelihoods.ideal_tracks.fit import DECISIVE, Fit
from sidi.inference.likelihoods.ideal_tracks.segments import Segments
from sidi.model.model import Model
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
