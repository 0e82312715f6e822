"""The likelihood of densities, time courses and means over a region, with Gaussian noise."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from sidi.algebra.arrays import Array
from sidi.inference.fitting.results import Check, ReadingPicture
from sidi.inference.likelihoods.likelihood import Evidence, Floats, Likelihood, Scales
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.instruments import level
from sidi.model.experiments.observations import Readings
from sidi.model.model import Model
from sidi.simulation.grid import support
from sidi.simulation.numeric import numeric
from sidi.simulation.readout import Readout, expected

_UNLIKELY = 1e-3


class SamplerLikelihood(Likelihood):
    """Its terms are the means, and then the logarithms of the standard deviations.

    If `is_rough`, relative noise is a share of the data instead of the mean, and no reading is
    trusted to more than a thousandth of the largest. That makes a search from far off tame.
    """

    def __init__(
        self, model: Model, experiment: Experiment, data: Readings, is_rough: bool = False
    ) -> None:
        assert experiment.sampler
        self.model, self.experiment, self.sampler = model, experiment, experiment.sampler
        self.data, self.size, self.is_rough = data, len(data.t), is_rough
        (self.times, when), (self.x, where) = (
            np.unique(c, return_inverse=True) for c in (data.t, data.x)
        )
        self.index, self.peak = (data.output, when, where), float(np.abs(data.value).max()) or 1.0
        self.readout: Readout | None = None

    def like(self, model: Model, experiment: Experiment) -> SamplerLikelihood:
        return SamplerLikelihood(model, experiment, self.data)

    def rough(self) -> SamplerLikelihood:
        return SamplerLikelihood(self.model, self.experiment, self.data, is_rough=True)

    def tune(self, values: Floats) -> bool:
        own = numeric(self.model, self.experiment, values)
        if self.readout and self.readout.suits(own):
            return False
        self.readout = Readout(own, self.times, self.x, self.sampler.radius)
        return True

    def terms(self, values: Floats) -> Array:
        assert self.readout is not None
        mean = self.readout(numeric(self.model, self.experiment, values))[self.index]
        constant, share = (level(noise, values) for noise in self.sampler.noises)
        variance = constant**2 + (share * (self.data.value if self.is_rough else mean)) ** 2
        floor = self.peak * (1e-3 if self.is_rough else 1e-7 if share and not constant else 1e-12)
        return np.concatenate([mean, np.log(variance + floor**2) / 2])

    def _residuals(self, terms: Array) -> Array:
        return (self.data.value - terms[: self.size]) * np.exp(-terms[self.size :])

    def value(self, terms: Array) -> float:
        squares = np.sum(self._residuals(terms) ** 2) + self.size * math.log(2 * math.pi)
        return float(-squares / 2 - terms[self.size :].sum())

    def score(self, terms: Array, slopes: Array) -> tuple[Array, Array]:
        residuals, widths = self._residuals(terms), slopes[self.size :]
        means = slopes[: self.size] * np.exp(-terms[self.size :])[:, None]
        return residuals @ means + (residuals**2 - 1) @ widths, np.vstack([means, 2**0.5 * widths])

    def evidence(self, own: Floats, rival: SamplerLikelihood, theirs: Floats) -> Evidence:
        (mean, width), (other, its) = np.split(self.terms(own), 2), np.split(rival.terms(theirs), 2)
        gap, ratio = ((mean - other) * np.exp(-its)) ** 2, np.exp(2 * (width - its))
        lead = np.sum(its - width + (ratio - 1 + gap) / 2)
        return Evidence(float(lead), float(np.sum(gap * ratio + (ratio - 1) ** 2 / 2)))

    def limits(self, values: Floats) -> list[str]:
        if self.sampler.radius and numeric(self.model, self.experiment, values).drifts:
            return ["From a symmetric start, a mean over a region does not show which way is +x."]
        return []

    def scales(self, rng: np.random.Generator) -> Scales:
        size, profile = self.model.size, self.experiment.profile
        end = float(self.times.max()) or 1.0
        shortest = max(float(np.diff([0, *self.times[self.times > 0], 2 * end]).min()), end / 1000)
        width = float(np.ptp(support(profile, 0.1))) if profile else 1.0
        low, high = min(self.x.min(), -width), max(self.x.max(), width)
        times = np.exp(rng.uniform(math.log(shortest), math.log(end), size))
        noises = dict(zip(self.sampler.noises, (0.05 * self.peak, 0.1), strict=True))
        return Scales(
            rng.uniform(low, high, size) / end,
            (width / 2) ** 2 / times * 10 ** rng.uniform(-1, 0.5, size),
            (0.3 / end, 2 / shortest),
            {name: value for name, value in noises.items() if isinstance(name, str)},
            self.peak,
        )

    def check(self, values: Floats, fitted: int, seed: int) -> Check:
        residuals, misfits = self._residuals(self.terms(values)), []
        squares, spare = float(np.sum(residuals**2)), self.size - fitted
        if spare > 0 and special.chdtrc(spare, squares) < _UNLIKELY:
            misfits.append(
                f"their scatter, which is {(squares / spare) ** 0.5:.3g} times the noise"
            )
        # The mean residual at each time and place, in order along x or else along time.
        cells, cell = np.unique(np.column_stack(self.index), axis=0, return_inverse=True)
        means = np.bincount(cell.ravel(), residuals) / np.bincount(cell.ravel()) ** 0.5
        z = np.sum(means[1:] * means[:-1]) / (np.mean(means**2) + 1e-300) / len(cells) ** 0.5
        if len(cells) >= 12 and special.ndtr(-z) < _UNLIKELY and squares > 1e-6 * self.size:
            misfits.append(f"runs of residuals of one sign ({z:.0f} standard errors)")
        picture = ReadingPicture(
            tuple(self.experiment.outputs), self.data, self._curve(values), residuals
        )
        return Check(self.experiment.name, picture, misfits, self.limits(values))

    def _curve(self, values: Floats) -> Readings:
        times, x = self.times, self.x
        if len(x) > 1:
            x = np.linspace(x.min(), x.max(), 300)
        elif len(times) < 100:
            times = np.unique([*times, *np.linspace(0, times.max(), 200)])
        finer = replace(self.sampler, times=tuple(times), x=tuple(x))
        return expected(numeric(self.model, self.experiment, values), finer)
