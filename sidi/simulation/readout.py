"""The mean of each output where a sampler reads it: at chosen points, or over a region."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sidi import limits
from sidi.algebra.arrays import Array
from sidi.errors import NotSimulated
from sidi.model.experiments.instruments import Sampler
from sidi.model.experiments.observations import Readings
from sidi.simulation.forcing import driven
from sidi.simulation.grid import extent, far_values, sample
from sidi.simulation.numeric import Numeric
from sidi.simulation.radial import panels, radial
from sidi.simulation.spectral import evolve, well_mixed

_MOST_MODES = 2048


class Readout:
    """For one experiment, at the parameters of `model` and at others near them."""

    def __init__(self, model: Numeric, times: Array, x: Array, radius: float | None) -> None:
        self.times, self.x, self.radius, self.line = times, x, radius, None
        count = len(times) * len(x) * len(model.states)
        mend = "Use fewer times or positions."
        limits.check(count, limits.DENSITY_VALUES, "values of the density", model.place, mend)
        if model.profile is None or model.is_round:
            return
        if radius and model.dimensions > 1:
            mend = "Give the profile in r, or read it at points `x`."
            raise NotSimulated(model.place, "a round region needs a round start", mend)
        marks = model.profile.landmarks()
        is_even = np.array_equal(model.profile(marks), model.profile(-marks), equal_nan=True)
        if model.drifts or not is_even:
            self.line = _Line(model, times, x, radius)

    def suits(self, model: Numeric) -> bool:
        """Is the domain wide enough for this model, and not far too wide?"""
        if self.line is None:
            return True
        low, high = self.line.needed(model)
        own_low, own_high = self.line.ends
        return own_low <= low and high <= own_high and own_high - own_low < 3 * (high - low)

    def __call__(self, model: Numeric) -> Array:
        """Indexed [output, time, point]."""
        if self.line:
            states = self.line(model)
        elif model.profile is None:
            states = well_mixed(model, self.times)
        else:
            radii = np.array([self.radius]) if self.radius else np.abs(self.x)
            flat = replace(model, dimensions=model.dimensions if model.is_round else 1)
            states = radial(flat, radii, self.times, is_mean=bool(self.radius))
        made, offsets = driven(model, self.times)
        rows = np.array(list(model.outputs.values()))
        return np.einsum("ys,tsx->ytx", rows, states + made[:, :, None]) + offsets.T[:, :, None]


def expected(model: Numeric, sampler: Sampler) -> Readings:
    """What the sampler would read if it had no noise."""
    times, x = np.array(sampler.times), np.array(sampler.x or [0.0])
    with np.errstate(all="ignore"):
        means = Readout(model, times, x, sampler.radius)(model)
    if not np.isfinite(means).all():
        mend = "Use earlier times, and check that the equations are well posed."
        raise NotSimulated(model.place, "the solution grows past what floats can hold", mend)
    output, when, where = np.indices(means.shape).reshape(3, -1)
    return Readings(times[when], x[where], output, means.ravel())


class _Line:
    """A Fourier series along x, on a period so long that nothing wraps round to the points.

    A step in the profile stays sharp in the states that do not diffuse, and a series would ripple
    there. That part is known, as shifted copies of the profile, so the series is of the rest.
    """

    def __init__(self, model: Numeric, times: Array, x: Array, radius: float | None) -> None:
        assert model.profile is not None
        self.times, self.x, self.radius, self.profile = times, x, radius, model.profile
        low, high = self.needed(model)
        low, high = self.ends = low - (high - low) / 5, high + (high - low) / 5
        length, self.is_sharp = high - low, True
        for count in (256, 1024, 4 * _MOST_MODES):
            modes = np.fft.rfft(sample(self.profile, np.linspace(low, high, count, False))) / count
            needed = np.flatnonzero(np.abs(modes) > 1e-13 * np.abs(modes).max())
            if len(needed) and needed[-1] < count // 4:
                modes, self.is_sharp = modes[: needed[-1] + 1], False
                break
        self.k = 2 * np.pi / length * np.arange(_MOST_MODES if self.is_sharp else len(modes))
        if self.is_sharp:
            at, dx = panels(
                np.unique([low, *self.profile.corners(low, high), high]), 12 / self.k[-1]
            )
            mass = sample(self.profile, at) * dx / length
            at, mass = at[mass != 0] - low, mass[mass != 0]
            modes = np.concatenate(
                [np.exp(-1j * np.outer(k, at)) @ mass for k in np.split(self.k, 16)]
            )
        window = np.sinc(self.k * (radius or 0) / np.pi) * np.where(self.k > 0, 2, 1)
        self.weights = (modes * window)[:, None] * np.exp(1j * np.outer(self.k, x - low))

    def needed(self, model: Numeric) -> tuple[float, float]:
        low, high = extent([model], self.times.max(), 1e-12)
        margin = self.radius or 0
        if np.ptp(far_values(self.profile)):  # the series has a false front at its ends
            margin += high - low
        return min(low, self.x.min()) - margin, max(high, self.x.max()) + margin

    def __call__(self, model: Numeric) -> Array:
        """Indexed [time, state, point]."""
        amplitudes = evolve(model.symbol(1j * self.k), model.weights, self.times)
        sharp = np.zeros((len(self.times), len(model.states), len(self.x)))
        if self.is_sharp:
            drift, is_still = model.diagonal(1), model.diagonal(2) == 0
            alike = np.outer(is_still, is_still) & (drift[:, None] == drift)
            flow = np.where(alike, model.operator[0], 0)[None]
            stay = evolve(flow, model.weights, self.times)[:, 0]
            stay *= is_still | (self.times == 0)[:, None]
            shift = np.outer(self.times, drift)
            amplitudes -= stay[:, None] * np.exp(1j * self.k[:, None] * shift[:, None])
            sharp = stay[:, :, None] * self._seen(shift[:, :, None] + self.x)
        return sharp + (amplitudes.transpose(0, 2, 1) @ self.weights).real

    def _seen(self, x: Array) -> Array:
        """The profile at x, or its mean over the region around x."""
        if not self.radius:
            return sample(self.profile, x)
        low, high = x.min() - self.radius, x.max() + self.radius
        ends = np.stack([x - self.radius, x + self.radius])
        edges = np.unique([*ends.ravel(), *self.profile.corners(low, high)])
        at, dx = panels(edges, (high - low) / 200)
        mass = np.concatenate([[0], np.cumsum(sample(self.profile, at) * dx)])
        return np.diff(mass[np.searchsorted(at, ends)], axis=0)[0] / (2 * self.radius)
