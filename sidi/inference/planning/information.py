"""The errors that a planned measurement would give, from its Fisher information."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sidi.algebra.arrays import Array
from sidi.algebra.printing import show
from sidi.algebra.rational import Rational
from sidi.errors import NotSimulated, Place
from sidi.inference.fitting.fit import as_quantities
from sidi.inference.fitting.intervals import Quantity, gradient_of, spread
from sidi.inference.fitting.multistart import make_space
from sidi.inference.fitting.objective import Landscape
from sidi.inference.fitting.parametrisation import Chart
from sidi.inference.fitting.products import well_fixed
from sidi.inference.fitting.results import Expected, Forecast
from sidi.inference.likelihoods.instruments import planned
from sidi.inference.likelihoods.likelihood import Floats
from sidi.inference.setup import Setup
from sidi.processes.budget import Budget

_HOPELESS = 100  # times a quantity's size: an error beyond this says nothing
_POOR = 0.5  # a relative error


@dataclass(frozen=True)
class _Errors:
    chart: Chart
    spread: Array

    def gradient(self, quantity: Quantity) -> Array:
        return gradient_of(quantity, self.chart, np.zeros(len(self.spread)))

    def of(self, quantity: Quantity, values: Floats) -> Expected:
        value, gradient = quantity(values), self.gradient(quantity)
        error = float(np.linalg.norm(gradient @ self.spread))
        # A chart's unit is far below the typical size of a rate that is 0.
        size = max(abs(value), np.abs(gradient).max(initial=0) * (1 if value else 1e4))
        return Expected(value, None if error > _HOPELESS * size else error)


def forecast(
    setup: Setup, functions: Mapping[str, Rational], values: Floats, points: int, budget: Budget
) -> Forecast:
    """For `functions`, which must be identifiable, and for the unknown noises."""
    model = setup.model
    seeds = budget.rng("forecast")
    plans = [
        planned(model, e, values, points // len(model.experiments), seeds.getrandbits(32))
        for e in model.experiments
    ]
    space, _ = make_space(model, [part for part, _ in plans], setup.known, budget)
    chart, x = Chart(space, values), np.zeros(len(space.names))
    landscape = Landscape([part for part, _ in plans], space, budget)
    if (terms := landscape.terms(values)) is None:
        mend = "Check its values, and the instrument's."
        raise NotSimulated(Place(model.file), "floats cannot follow the model at this set", mend)
    if not len(x):
        return Forecast({}, {}, None, [])
    is_filmed = any(experiment.camera for experiment in model.experiments)
    slopes = landscape.slopes(chart, x, terms, central=not is_filmed)
    roots = [
        part.score(own, slope)[1] * worth**0.5
        for (part, worth), own, slope in zip(plans, terms, slopes, strict=True)
    ]
    held = setup.held(budget)
    kept = np.array([name not in held for name in space.names])

    def errors_from(rows: Array) -> _Errors:
        return _Errors(chart, spread(np.vstack([rows, np.zeros((len(x), len(x)))]), kept))

    errors = errors_from(rows := np.vstack(roots))
    quantities = as_quantities(functions, [name for name in space.names if name in model.noises])
    found = {name: errors.of(quantity, values) for name, quantity in quantities.items()}
    noise = None
    if is_filmed:  # the scatter between tenths of the simulated tracks
        tenths = [errors_from(part * 10**0.5) for part in np.array_split(rows, 10)]
        each = [[t.of(quantities[x], values).stderr or 0 for t in tenths] for x in found]
        noise = max((float(np.std(e) / np.mean(e)) / 3 for e in each if all(e)), default=None)
    poor = [x for x, own in found.items() if x in model.quantities and own.is_worse_than(_POOR)]
    others = {
        show(f): errors.of(functools.partial(f.at, lift=float), values)
        for f in well_fixed(model, poor, values, lambda q: errors.gradient(q) @ errors.spread)
    }
    warnings = [text for part, _ in plans for text in part.limits(values)]
    return Forecast(found, others, noise, warnings)
