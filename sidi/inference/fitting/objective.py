"""Uphill on a likelihood, by Fisher scoring within a trust region and a box.

SciPy's least squares does just that for a sum of squares. So the cost f = -log L is handed to it as
the one residual sqrt(2 f + C), with the root of the information as further rows of the Jacobian.
Its model of the cost is then the gradient and the information.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from sidi.algebra.arrays import Array
from sidi.inference.fitting.parametrisation import Chart, Space
from sidi.inference.likelihoods.likelihood import Floats, Likelihood
from sidi.processes.batches import cores
from sidi.processes.budget import Budget

_STEP = 1e-6
_FENCE = 1e4  # crossing a fence by one part in this costs 1/2
_WORTH_THREADS = 0.004  # seconds for one set
TROUBLE = (ArithmeticError, ValueError, np.linalg.LinAlgError)  # of a set that floats cannot follow


@dataclass(frozen=True)
class Peak:
    chart: Chart
    x: Array
    height: float  # the log-likelihood
    root: Array  # R, with R^T R the information in the chart's coordinates
    is_reached: bool = True

    @property
    def values(self) -> dict[str, float]:
        return self.chart.values(self.x)


def slopes_of(function: Callable[[Array], Array], x: Array, high: Array) -> Array:
    """Of a cheap function, by steps that stay below `high`."""
    steps, here = np.where(x + _STEP > high, -_STEP, _STEP), function(x)
    columns = [
        (function(x + row) - here) / step for row, step in zip(np.diag(steps), steps, strict=True)
    ]
    return np.array(columns).reshape(len(x), len(here)).T


class Landscape:
    """The joint likelihood of several instruments."""

    def __init__(self, parts: Sequence[Likelihood], space: Space, budget: Budget) -> None:
        self.parts, self.space, self.budget = parts, space, budget
        self.size, self._took = sum(part.size for part in parts), 0.0

    def tune(self, values: Floats) -> bool:
        return any([part.tune(values) for part in self.parts])  # noqa: C419  (each must be tuned)

    def terms(self, values: Floats) -> list[Array] | None:
        """None where floats cannot follow the model."""
        self.budget.check()
        began = time.thread_time()
        try:
            with np.errstate(all="ignore"):
                found = [part.terms(values) for part in self.parts]
        except TROUBLE:
            return None
        self._took = time.thread_time() - began
        return found if all(np.isfinite(terms).all() for terms in found) else None

    def height(self, terms: list[Array] | None) -> float:
        if terms is None:
            return -math.inf
        with np.errstate(all="ignore"):
            return sum(part.value(own) for part, own in zip(self.parts, terms, strict=True))

    def each(self, sets: Sequence[Floats]) -> list[list[Array] | None]:
        if self._took < _WORTH_THREADS or cores() == 1:
            return [*map(self.terms, sets)]
        with ThreadPoolExecutor(min(cores(), 8)) as pool:
            return list(pool.map(self.terms, sets))

    def slopes(
        self, chart: Chart, x: Array, terms: list[Array], central: bool = False
    ) -> list[Array]:
        """For each part, the derivatives of its terms [term, parameter]."""
        step = 100 * _STEP if central else _STEP
        ahead = np.where(x + step > chart.high, -step, step)
        behind = np.where((x - ahead < chart.low) | (ahead < 0) | (not central), 0, -ahead)
        ahead = np.where(behind == 0, np.sign(ahead) * _STEP, ahead)
        shifts = [row for row in (*np.diag(ahead), *np.diag(behind)) if row.any()]
        found = (own or terms for own in self.each([chart.values(x + row) for row in shifts]))
        ends = [next(found) if shift else terms for shift in (*ahead, *behind)]
        return [
            np.column_stack([a[k] - b[k] for a, b in zip(ends, ends[len(x) :], strict=False)])
            / (ahead - behind)
            for k in range(len(terms))
        ]

    def score(self, terms: list[Array], slopes: list[Array]) -> tuple[Array, Array]:
        """The gradient, and a square root of the information."""
        scores = [p.score(t, s) for p, t, s in zip(self.parts, terms, slopes, strict=True)]
        size = slopes[0].shape[1]
        rows = np.vstack([*(root for _, root in scores), np.zeros((size, size))])
        return sum(gradient for gradient, _ in scores), np.linalg.qr(rows, mode="r")

    def climb(
        self,
        chart: Chart,
        start: Array,
        tolerance: float,
        most: int,
        pull: Callable[[Array], float] | None = None,
    ) -> Peak | None:
        """Until a step gains less than `tolerance`. `pull` is one more residual to keep small."""
        start = np.clip(start, chart.low, chart.high)
        last: tuple[bytes, list[Array] | None] = start.tobytes(), self.terms(chart.values(start))
        first = self.height(last[1])
        if not abs(first) < 1e150:
            return None
        if not len(start):
            return Peak(chart, start, first, np.zeros((0, 0)))
        constant = 4 * abs(first) + 200 * self.size
        best = Peak(chart, start, first, np.eye(len(start)))

        def terms_at(x: Array) -> list[Array] | None:
            nonlocal last
            if last[0] != x.tobytes():
                last = x.tobytes(), self.terms(chart.values(x))
            return last[1]

        def penalties(x: Array) -> Array:
            return np.append(_FENCE * np.minimum(chart.room(x), 0), pull(x) if pull else 0)

        def cost(x: Array) -> float:
            return math.sqrt(max(constant - 2 * (self.height(terms_at(x)) - first), 1.0))

        def residuals(shift: Array) -> Array:
            x = start + shift
            return np.concatenate([[cost(x)], np.zeros(len(x)), penalties(x)])

        def jacobian(shift: Array) -> Array:
            nonlocal best
            terms = terms_at(x := start + shift)
            assert terms is not None
            gradient, root = self.score(terms, self.slopes(chart, x, terms))
            best = Peak(chart, x, self.height(terms), root)
            return np.vstack([-gradient / cost(x), root, slopes_of(penalties, x, chart.high)])

        try:
            with np.errstate(all="ignore"):
                # A start on a wall is moved in by hand, or the first steps would be tiny.
                inside = np.clip(0, chart.low - start + 1e-9, chart.high - start - 1e-9)
                start = start + np.where(chart.high - chart.low > 1e-8, inside, 0)
                found = least_squares(
                    residuals,
                    np.zeros(len(start)),
                    jacobian,
                    (chart.low - start, chart.high - start),
                    ftol=max(2 * tolerance / constant, 1e-15),
                    xtol=1e-9,
                    gtol=None,
                    max_nfev=most,
                )
        except TROUBLE:
            return None
        return Peak(chart, best.x, best.height, best.root, is_reached=found.status > 0)

    def summit(
        self, values: Floats, tolerance: float, rounds: int = 6, most: int = 40
    ) -> Peak | None:
        """Climb, with new coordinates and a new resolution for as long as the old ones go stale."""
        peak = None
        for _ in range(rounds):
            try:
                with np.errstate(all="ignore"):
                    is_new = self.tune(values)
            except TROUBLE:
                return peak
            if peak and not is_new and peak.is_reached and np.abs(peak.x).max(initial=0) < 1.5:
                break
            chart = Chart(self.space, values)
            higher = self.climb(chart, np.zeros(len(self.space.names)), tolerance, most)
            if higher is None:
                break
            peak, values = higher, higher.values
        return peak
