"""Errors and 95% intervals at a peak: from its curvature if it is Gaussian, else from profiles."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from scipy import special

from sidi.algebra.arrays import Array
from sidi.inference.fitting.objective import Landscape, Peak, slopes_of
from sidi.inference.fitting.parametrisation import Chart
from sidi.inference.fitting.results import Z95, Estimate, Status
from sidi.inference.likelihoods.likelihood import Floats

Quantity: TypeAlias = Callable[[Floats], float]
_STATUSES: tuple[Status, ...] = ("not determined", "bounded on one side", "determined")
_GAUSSIAN = 0.08  # by how much the two ends may differ from those of a Gaussian
_FARTHEST = 100  # times a quantity's size, past which its interval counts as open


def spread(root: Array, kept: Array) -> Array:
    """S with S S^T the covariance of the coordinates, of which only the `kept` ones vary.

    A direction on which the information is lost in rounding gets a huge variance, not none.
    """
    found = np.zeros((len(kept), int(kept.sum())))
    if kept.any():
        lengths = np.linalg.norm(root[:, kept], axis=0)
        lengths = np.maximum(lengths, 1e-12 * lengths.max() + 1e-100)
        _, sizes, axes = np.linalg.svd(root[:, kept] / lengths, full_matrices=False)
        found[kept] = axes.T / np.maximum(sizes, 1e-10) / lengths[:, None]
    return found


def gradient_of(quantity: Quantity, chart: Chart, x: Array) -> Array:
    return slopes_of(lambda y: np.array([quantity(chart.values(y))]), x, chart.high)[0]


@dataclass
class _End:
    value: float | None  # None: open
    is_wall: bool = False
    points: list[tuple[float, float]] = field(default_factory=list)  # a value, and the fall there


class Intervals:
    """`held` names the parameters that the structural analysis fixes to cut a family to a point.

    If a noise is estimated from few readings, `spare` says how many of how many are left over.
    """

    def __init__(
        self, landscape: Landscape, peak: Peak, held: Collection[str], spare: tuple[int, int] | None
    ) -> None:
        self.landscape, self.peak, self.chart = landscape, peak, peak.chart
        # An interval ends where the log-likelihood has fallen by critical^2 / 2.
        self.critical = self.quantile = Z95
        if spare:  # this makes it Student's interval, which is exact for a linear model
            self.quantile = float(special.stdtrit(spare[0], 0.975))
            self.critical = math.sqrt(spare[1] * math.log1p(self.quantile**2 / spare[0]))
        critical = self.critical
        self.spread = spread(peak.root, np.array([x not in held for x in landscape.space.names]))
        self.higher: Peak | None = None  # a better peak that a profile ran into
        errors = np.linalg.norm(self.spread, axis=1)
        room = np.minimum(peak.x - self.chart.low, self.chart.high - peak.x)
        fences = slopes_of(self.chart.room, peak.x, self.chart.high) @ self.spread
        self.is_near_wall = bool((room < critical * errors).any()) or bool(
            (self.chart.room(peak.x) < critical * np.linalg.norm(fences, axis=1)).any()
        )

    def spread_of(self, quantity: Quantity) -> Array:
        return gradient_of(quantity, self.chart, self.peak.x) @ self.spread

    def estimate(self, quantity: Quantity) -> tuple[Estimate, list[tuple[float, float]]]:
        """With points of its profile."""
        value, slopes = quantity(self.peak.values), gradient_of(quantity, self.chart, self.peak.x)
        error = float(np.linalg.norm(along := slopes @ self.spread))
        if not error:  # only known parameters enter it
            return Estimate.gaussian(value, 0.0), []
        direction = self.spread @ along / error  # one standard error of the profile's path
        gaussian, size = self._gaussian(quantity, direction), float(np.abs(slopes).max())
        low, high = gaussian or [
            self._profile(quantity, error, max(abs(value), size / 10), direction, sign)
            for sign in (-1, 1)
        ]
        closed = [
            abs(e.value - value) for e in (low, high) if e.value is not None and not e.is_wall
        ]
        # The error is the mean distance to the ends that the data set, in standard errors.
        is_closed = closed and None not in (low.value, high.value)
        stderr = sum(closed) / len(closed) / self.quantile if is_closed else None
        interval, method = (low.value, high.value), "curvature" if gaussian else "profile"
        found = Estimate(value, stderr, interval, _STATUSES[len(closed)], method)
        return found, sorted({*low.points, (value, 0.0), *high.points})

    def _fall(self, height: float) -> float:
        """In standard errors."""
        return math.sqrt(2 * max(self.peak.height - height, 0))

    def _gaussian(self, quantity: Quantity, direction: Array) -> list[_End] | None:
        """The ends, if the likelihood falls as a Gaussian's does on the way to both.

        The curvature that is met there also corrects the information, which tracks only estimate.
        """
        steps = [sign * self.critical * direction for sign in (-1, 1)]
        if self.is_near_wall or np.abs(steps[0]).max() > 1:
            return None
        sets = [self.chart.values(self.peak.x + step) for step in steps]
        falls = [self._fall(self.landscape.height(t)) for t in self.landscape.each(sets)]
        if not all(abs(fall / self.critical - 1) < _GAUSSIAN for fall in falls):
            return None
        return [
            _End(quantity(self.chart.values(self.peak.x + step * self.critical / fall)))
            for step, fall in zip(steps, falls, strict=True)
        ]

    def _profile(
        self, quantity: Quantity, error: float, size: float, direction: Array, sign: int
    ) -> _End:
        """Pull the quantity away from the peak, with all else refitted, until the data object.

        The distance is in asinh(quantity / scale), and is found by the secant method.
        """
        scale = min(error, size) if error < size else size / 10

        def stretched(x: Array) -> float:
            return sign * math.asinh(quantity(self.chart.values(x)) / scale)

        centre, end, largest = stretched(self.peak.x), _End(None), size
        with contextlib.suppress(ArithmeticError):
            space = self.landscape.space
            largest = max(size, abs(quantity(space.complete(space.typical))))
        unit = min(error / math.hypot(scale, quantity(self.peak.values)), 0.5)
        inner, outer = (0.0, 0.0, self.peak.x), None  # the distance, the fall, and the place
        distance = self.critical * unit
        start = self.peak.x + sign * self.critical * direction / max(np.abs(direction).max() * 2, 1)
        for _ in range(16):
            slack = 0.03 * min(distance - inner[0], 1) + 1e-3 * unit

            def pull(x: Array, goal: float = centre + distance, slack: float = slack) -> float:
                return (stretched(x) - goal) / slack

            found = self.landscape.climb(self.chart, start, 5e-3, 25, pull)
            if found is None:
                outer = (distance, 3 * self.critical, inner[2])
            else:
                reached, fall = stretched(found.x) - centre, self._fall(found.height)
                end.points.append((quantity(found.values), fall**2 / 2))
                if found.height > (self.higher or self.peak).height + 0.05:
                    self.higher = found
                if abs(fall / self.critical - 1) < 0.04:
                    distance = reached * self.critical / fall
                    break
                if fall > self.critical:
                    outer = (reached, fall, found.x)
                elif self._is_blocked(found, distance - reached, slack):
                    return self._at_wall(quantity, found, end)
                elif centre + reached > math.asinh(_FARTHEST * largest / scale):
                    return end
                else:
                    inner = (max(reached, inner[0]), fall, found.x)
            if outer is None:
                growth = 1.05 * self.critical / max(inner[1], 1e-9)
                distance = min(max(inner[0], distance / 2) * min(growth, 3), inner[0] + 3)
                start = inner[2]
            else:
                share = np.clip((self.critical - inner[1]) / (outer[1] - inner[1]), 0.1, 0.9)
                distance = inner[0] + share * (outer[0] - inner[0])
                start = inner[2] + share * (outer[2] - inner[2])
                if outer[0] - inner[0] < 0.02 * outer[0]:
                    break
        else:
            if outer is None:
                return end
        value = scale * math.sinh(sign * (centre + distance))
        end.value = value if abs(value) < _FARTHEST * largest else None
        return end

    def _is_blocked(self, found: Peak, shortfall: float, slack: float) -> bool:
        """Did a wall, and not the data, hold the quantity back?"""
        room = np.minimum(found.x - self.chart.low, self.chart.high - found.x)
        is_touching = min([*room, *self.chart.room(found.x)]) < 1e-3
        return bool(shortfall > 3 * slack and is_touching)

    def _at_wall(self, quantity: Quantity, found: Peak, end: _End) -> _End:
        chart = self.chart
        is_low, is_high = found.x - chart.low < 1e-3, chart.high - found.x < 1e-3
        x = np.where(is_low, chart.low, np.where(is_high, chart.high, found.x))
        names, values = chart.space.names, chart.values(x)
        walls = np.where(is_low, chart.walls[:, 0], chart.walls[:, 1])
        values |= {names[k]: float(walls[k]) for k in np.flatnonzero(is_low | is_high)}
        try:
            value = quantity(values)
        except ArithmeticError:
            value = math.inf
        value = quantity(found.values) if math.isnan(value) else value
        end.value, end.is_wall = value + 0.0 if math.isfinite(value) else None, True
        return end
