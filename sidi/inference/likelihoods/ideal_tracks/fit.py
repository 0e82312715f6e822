"""The peak of the likelihood, for one matching of classes to velocities."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.optimize import least_squares, minimize

from sidi.algebra.arrays import Array
from sidi.algebra.linear import eliminate
from sidi.errors import InputError, Place
from sidi.inference.likelihoods.ideal_tracks.likelihood import Likelihood
from sidi.inference.likelihoods.ideal_tracks.segments import Segments
from sidi.model.dynamics.variables import start_names
from sidi.model.model import Model
from sidi.processes.budget import Budget

DECISIVE = 8.0  # a lead in log-likelihood, as four standard errors give
_RESTARTS = 3  # where states are hidden, and the likelihood can have several peaks


class Fit:
    """The model with its classes matched to the velocities in one way.

    The velocities are measured, not fitted, so the parameters that they give are solved for first.
    The others are the vector x, in units of `scale`.
    """

    def __init__(
        self, model: Model, known: Mapping[str, float], segments: Segments, classes: list[list[int]]
    ) -> None:
        self.model, self.segments, self.classes = model, segments, classes
        self.measured = start_names(model.size)[: len(classes)]
        equations = [
            model.symbolic.motions[states[0]][0] + model.ring[name]
            for states, name in zip(classes, self.measured, strict=True)
        ]
        self.solved, self.leftover = eliminate(equations, model.unknowns)
        self.free = [name for name in model.unknowns if name not in self.solved]
        self.fixed = dict(known) | dict(zip(self.measured, segments.velocities, strict=True))
        # Shares sum to 1, so their upper ends follow from the lower, and would only blur a corner.
        self.margins = [c.expression for c in model.conditions]
        self.margins += [margin for bound in model.bounds for _, margin in bound.margins]
        self.margins = [
            m.substitute(self.solved) for m in self.margins if set(m.names) <= set(model.parameters)
        ]
        self.scale, self.x = np.ones(len(self.free)), np.ones(len(self.free))
        self.best = -np.inf
        self.rivals: list[Array] = []  # lower peaks that the tracks do not rule out

    def is_possible(self) -> bool:
        """Do the velocities obey the model's ties and bounds, and the switches its network?"""
        if any(not self.fixed.keys() >= set(e.names) for e in self.leftover):
            mend = "Give each velocity a name of its own."
            raise InputError(
                Place(self.model.file), "a velocity is not linear in any parameter", mend
            )
        slack = 8 * self.segments.errors.max()
        settled = [m for m in self.margins if self.fixed.keys() >= set(m.names)]
        flow, kind = self.model.symbolic.operator[0], self.segments.kind
        switches = set(
            zip(
                kind[:-1][~self.segments.last[:-1]], kind[1:][~self.segments.first[1:]], strict=True
            )
        )
        weights = self.model.experiments[0].weights
        return (
            all(abs(e.at(self.fixed, float)) <= slack for e in self.leftover)
            and all(margin.at(self.fixed, float) >= -slack for margin in settled)
            and all(
                any(flow[j][i] != 0 for i in self.classes[a] for j in self.classes[b])
                for a, b in switches
            )
            and (
                isinstance(weights, str)
                or all(
                    any(weights[i] != 0 for i in self.classes[k])
                    for k in set(kind[self.segments.first])
                )
            )
        )

    def values(self, x: Array, fixed: Mapping[str, float] | None = None) -> dict[str, float]:
        values = {**(fixed or self.fixed), **dict(zip(self.free, x * self.scale, strict=True))}
        return values | {name: formula.at(values, float) for name, formula in self.solved.items()}

    def _matrices(self, x: Array) -> tuple[Array, Array]:
        instance = self.model.at(self.values(x), np.float64)
        weights = np.array(instance.weights(self.model.experiments[0]))
        return np.array(instance.operator[0]), weights / weights.sum()

    def slack(self, x: Array) -> Array:
        values = self.values(x)
        return np.array(
            [margin.at(values, float) for margin in self.margins if margin.names] or [1.0]
        )

    def cost(self, x: Array) -> float:
        """Minus the log-likelihood, for each segment."""
        try:
            cost = -self.likelihood(*self._matrices(x)) / len(self.segments.kind)
        except (ZeroDivisionError, np.linalg.LinAlgError):
            cost = np.nan
        return cost if np.isfinite(cost) else 1e6

    def _guess(self, rng: np.random.Generator, start: Array) -> Array:
        """Parameters near to the rates between classes, spread at random over hidden states."""
        segments, size = self.segments, self.model.size
        of = np.array([next(k for k, s in enumerate(self.classes) if i in s) for i in range(size)])
        sizes, inner = np.bincount(of)[of], ~segments.last[:-1]
        counts = np.full((len(self.classes),) * 2, 0.1)
        np.add.at(counts, (segments.kind[:-1][inner], segments.kind[1:][inner]), 1)
        between = (counts / np.bincount(segments.kind, segments.duration)[:, None])[np.ix_(of, of)]
        between = np.where(of[:, None] == of, between.sum(axis=1, keepdims=True) / 4, between)
        spread = np.exp(rng.normal(size=(size + 1, size))) ** (
            np.append(sizes, 1)[:, None] * sizes > 1
        )
        rates = between / sizes * spread[:-1]
        shares = (np.bincount(segments.kind[segments.first], minlength=len(self.classes)) + 0.1)[of]
        shares = shares / sizes * spread[-1]
        rate = rates.mean()

        def misfit(x: Array) -> Array:
            flow, weights = self._matrices(x)
            off = (flow.T / rates - 1)[~np.eye(size, dtype=bool)]
            decay = 0.1 * (flow.sum(axis=0) / rate + 0.1)
            outside = 100 * np.minimum(self.slack(x) - 1e-3 * min(rate, 1), 0) / min(rate, 1)
            return np.nan_to_num(
                np.concatenate([off, weights - shares / shares.sum(), decay, outside])
            )

        return least_squares(misfit, start, x_scale="jac", max_nfev=100).x

    def maximise(self, died: Array, reference: Mapping[str, float] | None, budget: Budget) -> None:
        self.likelihood = Likelihood(self.segments, self.classes, died)
        rng = np.random.default_rng(budget.rng("estimate").getrandbits(64))
        hidden = len(self.classes) < self.model.size
        neutral = np.full(len(self.free), 1 / (self.model.size + 1))
        own = None if reference is None else np.array([reference[name] for name in self.free])
        guesses = range(_RESTARTS if hidden else 1)
        starts = [self._guess(rng, neutral) if self.free else neutral for _ in guesses]
        self._typical = np.where(starts[0] == 0, 1, np.abs(starts[0]))
        peaks = [self._climb(start, budget) for start in ([] if own is None else [own]) + starts]
        highest = max(height for height, _ in peaks)
        # Among peaks of one height, the first keeps the reference's labels.
        top = next((x for height, x in peaks if height > highest - 1e-2), peaks[0][1])
        self.best, top = self._climb(top, budget)  # once more, with scales that fit the peak
        self.scale = self._scale(top)
        self.x = top / self.scale
        lower = {round(h, 1): x for h, x in peaks if self.best - DECISIVE < h < self.best - 0.05}
        self.rivals = [x / self.scale for x in lower.values()]

    def _scale(self, point: Array) -> Array:
        """Each value's own size, unless it sits at zero."""
        return np.where(np.abs(point) > 1e-7 * self._typical, np.abs(point), self._typical)

    def _climb(self, point: Array, budget: Budget) -> tuple[float, Array]:
        budget.check()
        self.scale = self._scale(point)
        x = point / self.scale
        if self.free:
            inside = {"type": "ineq", "fun": self.slack}
            options = {"ftol": 1e-12, "maxiter": 300}
            x = minimize(self.cost, x, method="SLSQP", constraints=inside, options=options).x
        height = -self.cost(x) * len(self.segments.kind) if self.slack(x).min() > -1e-7 else -np.inf
        return height, x * self.scale
