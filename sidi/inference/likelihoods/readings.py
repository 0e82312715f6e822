"""The likelihood of densities, time courses and means over a region, with Gaussian noise.

Log-normal noise is Gaussian in the logarithms. A censored value has the chance of lying below its
limit: method M3 of Beal (2001), Journal of Pharmacokinetics and Pharmacodynamics 28, 481-504.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from sidi.algebra.arrays import Array
from sidi.inference.fitting.results import Check, ReadingPicture
from sidi.inference.likelihoods.likelihood import (
    LikelihoodRatio,
    PlannedLikelihood,
    Scales,
)
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.inputs import used_inputs
from sidi.model.experiments.observations import Readings
from sidi.model.model import Model
from sidi.simulation.detector import expected, simulator_for
from sidi.simulation.grid import support
from sidi.simulation.simulator import Floats, Stencil

_UNLIKELY = 1e-3
_LEAST = 1e-30  # times the largest value: a mean under log-normal noise is taken to be no less


class ReadingLikelihood(PlannedLikelihood):
    """Independent Gaussian readings. The terms are the logarithms of their standard deviations,
    and then the simulator's outputs.

    If `is_rough`, relative noise is a share of the data instead of the mean, and no reading is
    trusted to more than a thousandth of the largest. That makes a search from far off tame.
    """

    def __init__(
        self, model: Model, experiment: Experiment, data: Readings, is_rough: bool = False
    ) -> None:
        assert experiment.detector
        self.model, self.experiment, self.detector = model, experiment, experiment.detector
        self.data, self.size, self.is_rough = data, len(data.t), is_rough
        (self.times, when), (self.x, where) = (
            np.unique(c, return_inverse=True) for c in (data.t, data.x)
        )
        self.index, self.largest = (
            (data.output, when, where),
            float(np.abs(data.value).max()) or 1.0,
        )
        self.simulator = simulator_for(model, experiment, self.times, self.x, is_rough)
        self.shape = len(experiment.outputs), len(self.times), len(self.x)
        self.cell = np.ravel_multi_index(self.index, self.shape)
        self.is_log = np.array([bool(self.detector.of(y)[2]) for y in experiment.outputs])[
            data.output
        ]
        self.seen = self._transformed(data.value)

    def _transformed(self, values: Array) -> Array:
        if not self.is_log.any():
            return values
        return np.where(self.is_log, np.log(np.maximum(values, _LEAST * self.largest)), values)

    def like(self, model: Model, experiment: Experiment) -> ReadingLikelihood:
        return ReadingLikelihood(model, experiment, self.data)

    def rough(self) -> ReadingLikelihood:
        return ReadingLikelihood(self.model, self.experiment, self.data, is_rough=True)

    def tune(self, values: Floats) -> bool:
        return self.simulator.tune(values)

    def _variances(self, values: Floats) -> Array:
        """For each output, the squares of the noise that is constant and of the relative one."""
        constant, share, log = np.square(self.detector.levels(self.experiment.outputs, values)).T
        return np.array([constant + log, share])

    def terms(self, values: Floats) -> Array:
        outputs = self.simulator.outputs(values).ravel()
        constant, share = self._variances(values)[:, self.data.output]
        variance = (
            constant + share * (self.data.value if self.is_rough else outputs[self.cell]) ** 2
        )
        floor = 1e-3 if self.is_rough else np.where((share > 0) & (constant == 0), 1e-7, 1e-12)
        floor = floor * np.where(self.is_log, 1, self.largest)
        return np.concatenate([np.log(variance + floor**2) / 2, outputs])

    def _split(self, terms: Array) -> tuple[Array, Array]:
        """The mean of each reading, and the logarithm of its deviation; or their derivatives."""
        return terms[self.size :][self.cell], terms[: self.size]

    def jacobian(self, stencil: Stencil, terms: Array) -> Array:
        mean, log_deviation = self._split(terms)
        outputs = terms[self.size :].reshape(self.shape)
        sensitivities = self.simulator.sensitivities(stencil, outputs).reshape(outputs.size, -1)
        variances = self._variances(stencil.centre)[:, self.data.output, None]
        constant, share = stencil.slopes(self._variances)[:, self.data.output]
        change = constant + (self.data.value if self.is_rough else mean)[:, None] ** 2 * share
        if not self.is_rough:
            change += 2 * variances[1] * mean[:, None] * sensitivities[self.cell]
        return np.vstack([change * np.exp(-2 * log_deviation)[:, None] / 2, sensitivities])

    def _residuals(self, terms: Array) -> Array:
        mean, log_deviation = self._split(terms)
        return (self.seen - self._transformed(mean)) * np.exp(-log_deviation)

    def value(self, terms: Array) -> float:
        residuals, is_below = self._residuals(terms), self.data.is_below
        each = (
            -(residuals**2 + math.log(2 * math.pi)) / 2
            - terms[: self.size]
            - self.is_log * self.seen
        )
        return float(each[~is_below].sum() + special.log_ndtr(residuals[is_below]).sum())

    def score(self, terms: Array, jacobian: Array) -> tuple[Array, Array]:
        residuals, (means, widths) = self._residuals(terms), self._split(jacobian)
        mean, is_below = self._split(terms)[0], self.data.is_below
        slope = np.where(self.is_log, (mean > 0) / np.maximum(mean, _LEAST * self.largest), 1)
        means = means * (slope * np.exp(-terms[: self.size]))[:, None]
        r, hazard = residuals[is_below], _hazard(residuals[is_below])
        censored = means[is_below] + r[:, None] * widths[is_below]
        curvature = np.clip(hazard * (r + hazard), 0, 1)
        residuals, means, widths = residuals[~is_below], means[~is_below], widths[~is_below]
        gradient = residuals @ means + (residuals**2 - 1) @ widths - hazard @ censored
        return gradient, np.vstack([means, 2**0.5 * widths, curvature[:, None] ** 0.5 * censored])

    def likelihood_ratio(
        self, own: Floats, alternative: ReadingLikelihood, theirs: Floats
    ) -> LikelihoodRatio:
        mean, width = self._split(self.terms(own))
        other, its = alternative._split(alternative.terms(theirs))
        mean, other = self._transformed(mean), self._transformed(other)
        gap, ratio = ((mean - other) * np.exp(-its)) ** 2, np.exp(2 * (width - its))
        divergence = np.sum(its - width + (ratio - 1 + gap) / 2)  # of Kullback and Leibler
        return LikelihoodRatio(float(divergence), float(np.sum(gap * ratio + (ratio - 1) ** 2 / 2)))

    def gains(self, values: Floats) -> dict[str, float]:
        if self.model.has_matrices and not (self.experiment.doses or used_inputs(self.experiment)):
            return {}
        self.tune(values)
        mean, output = self.simulator.outputs(values).ravel()[self.cell], self.data.output
        ratios = np.sqrt(np.bincount(output, self.data.value**2) / np.bincount(output, mean**2))
        pairs = zip(self.experiment.outputs, ratios.tolist(), strict=False)
        return {name: ratio for name, ratio in pairs if 0 < ratio < math.inf}

    def limits(self, values: Floats) -> list[str]:
        profile, dynamics = self.experiment.profile, self.experiment.dynamics
        if (
            profile
            and dynamics.linear.drifts
            and len(self.x) == 1
            and profile.is_even_about(self.x[0])
        ):
            what = "a mean over a region" if self.detector.radius else "a reading at its centre"
            return [f"From a symmetric start, {what} does not show which way is +x."]
        return []

    def scales(self, rng: np.random.Generator) -> Scales:
        size, profile = self.model.size, self.experiment.profile
        end = float(self.times.max()) or 1.0
        shortest = max(float(np.diff([0, *self.times[self.times > 0], 2 * end]).min()), end / 1000)
        width = float(np.ptp(support(profile, 0.1))) if profile else 1.0
        low, high = min(self.x.min(), -width), max(self.x.max(), width)
        times = np.exp(rng.uniform(math.log(shortest), math.log(end), size))
        sizes = 0.05 * self.largest, 0.1, 0.1
        noises = {
            x: own
            for y in self.experiment.outputs
            for x, own in zip(self.detector.of(y), sizes, strict=True)
        }
        return Scales(
            rng.uniform(low, high, size) / end,
            (width / 2) ** 2 / times * 10 ** rng.uniform(-1, 0.5, size),
            (0.3 / end, 2 / shortest),
            {name: value for name, value in noises.items() if isinstance(name, str)},
            self.largest,
        )

    def check(self, values: Floats, fitted: int, seed: int) -> Check:
        residuals, misfits = self._residuals(self.terms(values)), []
        residuals = np.where(self.data.is_below, -_hazard(residuals), residuals)  # their mean
        squares, freedom = float(np.sum(residuals**2)), self.size - fitted
        if freedom > 0 and special.chdtrc(freedom, squares) < _UNLIKELY:
            misfits.append(
                f"their scatter, which is {(squares / freedom) ** 0.5:.3g} times the noise"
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
            spans = ((dose.time, dose.time + dose.duration) for dose in self.experiment.doses[:200])
            edges = [float(t) * (1 - gap) for span in spans for t in span for gap in (0, 1e-9)]
            marks = np.unique([0, *times, *(t for t in edges if t < times.max())])
            times = np.unique([*np.linspace(0, times.max(), 200), *_between(marks)])
        finer = replace(self.detector, times=tuple(times), x=tuple(x))
        return expected(self.model, replace(self.experiment, detector=finer), values)


def _hazard(residuals: Array) -> Array:
    """The density over the distribution function, of a standard Gaussian."""
    return math.sqrt(2 / math.pi) / special.erfcx(-residuals / math.sqrt(2))


def _between(times: Array) -> Array:
    """Ten times in each interval, so that a curve is smooth on a logarithmic axis too."""
    return np.interp(np.arange(10 * len(times)) / 10, range(len(times)), times)
