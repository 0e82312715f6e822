"""The highest peak of a likelihood, from many starts."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from flint import fmpq

from sidi.errors import InputError, Place, Unsettled
from sidi.inference.fitting.labels import labelled
from sidi.inference.fitting.objective import TROUBLE, Landscape, Peak
from sidi.inference.fitting.parametrisation import Space
from sidi.inference.fitting.starting_values import guesses
from sidi.inference.likelihoods.likelihood import Floats, Likelihood
from sidi.model.model import Model
from sidi.processes.budget import Budget
from sidi.symbolic.symmetry.relabelling import Relabellings

_SAME = 0.25  # in log-likelihood, between two climbs that count as the same peak
_CONTENDER = 6.0  # a peak this far below the best of the rough search may still win
_MOST_FINALISTS = 3
_CHEAP = 3000  # recorded values, up to which peaks of one height are all followed


def make_space(
    model: Model, parts: Sequence[Likelihood], known: Mapping[str, fmpq], budget: Budget
) -> tuple[Space, Iterator[dict[str, float]]]:
    """The parameters to fit with their typical sizes, and a supply of admissible guesses."""
    names = tuple(x for x in (*model.parameters, *model.noises) if x not in known)
    rng = np.random.default_rng(budget.rng("guesses").getrandbits(64))
    drawn = guesses(model, parts, known, rng)
    first = list(itertools.islice(drawn, 15))
    typical = {
        x: float(np.median([abs(values[x]) for values in first] or [0])) or 1.0 for x in names
    }
    space = Space(model, names, known, typical)
    return space, filter(
        space.is_admissible, itertools.chain(first, itertools.islice(drawn, 20_000))
    )


def best_peaks(
    full: Landscape, supply: Iterator[dict[str, float]], guess: Floats | None, group: Relabellings
) -> tuple[list[Peak], bool]:
    """Different peaks, the highest first, and whether several starts led to it.

    The search is on the rough likelihood. Each start is the best of a dozen random guesses, and
    starts are added until the highest peak has been reached often enough.
    """
    space, budget = full.space, full.budget
    rough = Landscape([part.rough() for part in full.parts], space, budget)
    size, count = space.model.size, len(space.names)
    enough = 2 if size == 1 or (size == 2 and count <= 4) else 3 if count <= 6 else 4
    most, peaks, hits = 6 * enough + 2 * count, list[Peak](), 0

    def is_near(one: Peak, two: Peak) -> bool:
        """Heights alone would not do: they vary a little with the resolution."""
        values = labelled(two.values, one.values, group, space)
        step = one.chart.position([values[name] for name in space.names]) - one.x
        return bool(np.linalg.norm(one.root @ step) < 1 and np.abs(step).max(initial=0) < 0.5)

    for done in range(most):
        budget.tell("searching from several starts", max(hits, 0), enough)
        if done == 0 and guess:
            some = next(supply, space.typical)
            start: Floats | None = space.complete({**some, **guess})
        else:
            start = max(itertools.islice(supply, 12), key=lambda v: _height(rough, v), default=None)
        if start and space.is_admissible(start) and (peak := rough.summit(start, 0.02, 3, 30)):
            peaks.append(peak)
            top = max(peaks, key=lambda peak: peak.height)
            hits = sum(p.height > top.height - _SAME or is_near(top, p) for p in peaks)
        is_late = budget.remaining < 0.6 * budget.share * budget.seconds
        if hits >= enough or (peaks and (is_late or not count)):
            break
    if not peaks:
        if not next(supply, None):
            problem = "sidi found no admissible values to start from"
            raise InputError(Place(space.model.file), problem, "Give a parameter set as a guess.")
        raise Unsettled("the likelihood could not be computed at any start; give a parameter set")
    finalists = _finalists(peaks, is_near, ties=full.size < _CHEAP)
    found = []
    for done, peak in enumerate(finalists):
        budget.tell("fitting all the data", done, len(finalists))
        found.append(full.summit(peak.values, 1e-5 if full.size < 20_000 else 2e-3))
    reached = sorted(filter(None, found), key=lambda peak: -peak.height)
    if not reached:
        raise Unsettled("the likelihood of all the data could not be computed at the best start")
    # Of peaks of one height, the first keeps the labels of the guess.
    best = next(peak for peak in filter(None, found) if peak.height > reached[0].height - 0.01)
    return [best, *(peak for peak in reached if peak is not best)], hits > 1 or not count


def _height(landscape: Landscape, values: Floats) -> float:
    with contextlib.suppress(*TROUBLE), np.errstate(all="ignore"):
        landscape.tune(values)
        return landscape.height(landscape.terms(values))
    return -np.inf


def _finalists(
    peaks: Sequence[Peak], is_near: Callable[[Peak, Peak], bool], ties: bool
) -> list[Peak]:
    """The different peaks near the top; of equal ones the earliest, and all only if `ties`."""
    kept: list[Peak] = []
    for top in sorted(peaks, key=lambda peak: -peak.height):
        same = (p for p in peaks if abs(p.height - top.height) <= _SAME or is_near(top, p))
        for peak in (next(same), top):
            is_tie = any(abs(peak.height - other.height) < 2 * _SAME for other in kept)
            is_new = (ties or not is_tie) and not any(is_near(other, peak) for other in kept)
            if is_new and peak.height > max(p.height for p in peaks) - _CONTENDER:
                kept.append(peak)
    return kept[: _MOST_FINALISTS + ties]
