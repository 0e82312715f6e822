"""A whole fit: the best peak, its labels, the intervals, and the check against the data."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sidi.algebra.printing import show
from sidi.algebra.rational import Rational
from sidi.inference.fitting.intervals import Intervals, Quantity
from sidi.inference.fitting.labels import labelled
from sidi.inference.fitting.multistart import best_peaks, make_space
from sidi.inference.fitting.objective import Landscape, Peak
from sidi.inference.fitting.products import well_fixed
from sidi.inference.fitting.resolution import resolved
from sidi.inference.fitting.results import Fitted
from sidi.inference.likelihoods.likelihood import Floats, Likelihood
from sidi.inference.setup import Setup
from sidi.processes.budget import Budget


def as_quantities(functions: Mapping[str, Rational], noises: Sequence[str]) -> dict[str, Quantity]:
    found: dict[str, Quantity] = {
        x: functools.partial(f.at, lift=float) for x, f in functions.items()
    }
    return found | {name: operator.itemgetter(name) for name in noises}


def fit(
    setup: Setup,
    parts: Sequence[Likelihood],
    functions: Mapping[str, Rational],
    guess: Floats | None,
    budget: Budget,
) -> Fitted:
    """Estimates of `functions`, which must be identifiable, and of the unknown noises."""
    model, warnings = setup.model, []
    space, supply = make_space(model, parts, setup.known, budget)
    landscape, held = Landscape(parts, space, budget), setup.held(budget)
    group = setup.data.relabellings(budget)
    (best, *others), is_confirmed = best_peaks(landscape, supply, guess, group)
    if not is_confirmed:
        warnings.append("Only one start led to this peak, so a higher one may exist; try --seed 1.")
    landscape, sharper, doubts = resolved(landscape, best, held)
    others = [replace(peak, height=peak.height + sharper.height - best.height) for peak in others]
    best, warnings = sharper, warnings + doubts
    count = len(space.names) - len(held)
    quantities = as_quantities(functions, [x for x in space.names if x in model.noises])
    values = labelled(best.values, guess, group, space)
    for tries_left in (2, 1, 0):  # a profile may run into a higher peak
        if values != best.values or landscape.tune(values):
            best = landscape.summit(values, 1e-5) or best
        best = _on_walls(landscape, best)
        intervals, found = Intervals(landscape, best, held, _spare(setup, parts, count)), {}
        for done, (name, quantity) in enumerate(quantities.items()):
            budget.tell("finding the intervals", done, len(quantities))
            found[name] = intervals.estimate(quantity)
            if intervals.higher and tries_left:
                break
        if not intervals.higher:
            break
        values = intervals.higher.values
    poor = [x for x, (own, _) in found.items() if x in model.quantities and own.is_poor]
    for product in well_fixed(model, poor, best.values, intervals.spread_of):
        quantity = functools.partial(product.at, lift=float)
        if not (own := intervals.estimate(quantity))[0].is_poor:
            quantities[show(product)], found[show(product)] = quantity, own
    if not best.is_reached:
        warnings.append(
            "The fit was still climbing slowly when it stopped: the peak is a long ridge."
        )
    rivals = [
        (best.height - peak.height, labelled(peak.values, best.values, group, space))
        for peak in others
        if best.height - peak.height < 4
    ]
    return Fitted(
        best.values,
        best.height,
        count,
        {name: estimate for name, (estimate, _) in found.items()},
        {name: points for name, (_, points) in found.items()},
        [(fall, {x: q(own) for x, q in quantities.items()}) for fall, own in rivals],
        [part.check(best.values, count, budget.seed) for part in parts],
        warnings,
    )


def _spare(setup: Setup, parts: Sequence[Likelihood], count: int) -> tuple[int, int] | None:
    noises = [name for name in setup.model.noises if name not in setup.known]
    size = sum(part.size for part in parts)
    spare = size - count + len(noises)
    return (max(spare, 1), size) if noises and size < 1000 else None


def _on_walls(landscape: Landscape, peak: Peak) -> Peak:
    """The optimiser only nears a wall. A parameter that is as good there is put on it."""
    chart, x, height = peak.chart, peak.x, peak.height
    errors = 1 / (np.linalg.norm(peak.root, axis=0) + 1e-300)
    for k, side in itertools.product(range(len(x)), (0, 1)):
        end = (chart.low, chart.high)[side][k]
        name = chart.space.names[k]
        is_small = abs(peak.values[name] - chart.walls[k, side]) < 0.03 * chart.space.typical[name]
        if is_small and abs(x[k] - end) < 0.02 * errors[k]:
            moved = np.where(np.arange(len(x)) == k, end + (2 * side - 1) * 1e-13, x)
            there = landscape.height(landscape.terms(chart.values(moved)))
            if there > height - 1e-7:
                x, height = moved, there
    return Peak(chart, x, height, peak.root, peak.is_reached)
