"""Maximum likelihood from ideal tracks, with standard errors from the observed information."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares, minimize

from sidi.algebra.budget import Budget
from sidi.errors import InputError, Place
from sidi.model.linear import eliminate
from sidi.model.model import Model, equilibrium_names, start_names
from sidi.model.rational import Rational
from sidi.simulation.likelihood import Likelihood
from sidi.simulation.numeric import Array
from sidi.simulation.segments import Segments
from sidi.symbolic.relabelling import Relabellings
from sidi.symbolic.trajectories import classes_of

_DECISIVE = 8.0  # a lead in log-likelihood, as four standard errors give
_RESTARTS = 3  # where states are hidden, and the likelihood can have several peaks


@dataclass(frozen=True)
class Estimate:
    """Both are None if these particular tracks say nothing of it."""

    value: float | None
    stderr: float | None

    @property
    def is_weak(self) -> bool:
        """So uncertain that the likelihood need not look like a Gaussian."""
        return bool(self.value and self.stderr and self.stderr > max(0.2 * abs(self.value), 1e-9))


def _jacobian(function: Callable[[Array], Array], x: Array, step: float = 1e-6) -> Array:
    columns = [
        (function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))
    ]
    return np.array(columns).reshape(len(x), len(function(x))).T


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
        self.margins = [m for c in (*model.conditions, *model.bounds) for _, m in c.margins]
        self.margins = [
            m.substitute(self.solved) for m in self.margins if set(m.names) <= set(model.parameters)
        ]
        self.scale, self.x = np.ones(len(self.free)), np.ones(len(self.free))
        self.best = -np.inf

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
        return np.array(instance.operator[0]), np.array(instance.weights(self.model.experiments[0]))

    def _slack(self, x: Array) -> Array:
        values = self.values(x)
        return np.array(
            [margin.at(values, float) for margin in self.margins if margin.names] or [1.0]
        )

    def _cost(self, x: Array) -> float:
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
            outside = 100 * np.minimum(self._slack(x) - 1e-3 * min(rate, 1), 0) / min(rate, 1)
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
        starts = (
            [self._guess(rng, neutral) for _ in range(_RESTARTS if hidden else 1)]
            if self.free
            else [neutral]
        )
        peaks = [self._climb(start, budget) for start in ([] if own is None else [own]) + starts]
        self.best = max(height for height, _ in peaks)
        # Among peaks of one height, the first keeps the reference's labels.
        top = next((x for height, x in peaks if height > self.best - 1e-2), peaks[0][1])
        self.best, top = self._climb(top, budget)  # once more, with scales that fit the peak
        self.scale = np.maximum(np.abs(top), 1e-3 * np.abs(starts[0]) + 1e-300)
        self.x = top / self.scale

    def _climb(self, point: Array, budget: Budget) -> tuple[float, Array]:
        if self.free:
            budget.check()
            self.scale = np.where(np.abs(point) > 1e-12, np.abs(point), 1.0)
            self.scale = np.maximum(self.scale, 1e-4 * np.median(self.scale))
            found = minimize(
                self._cost,
                point / self.scale,
                method="SLSQP",
                constraints={"type": "ineq", "fun": self._slack},
                options={"ftol": 1e-12, "maxiter": 300},
            )
            point = found.x * self.scale
        self.scale = np.ones(len(point))
        inside = self._slack(point).min() > -1e-7
        return -self._cost(point) * len(self.segments.kind) if inside else -np.inf, point

    def estimates(self, functions: Sequence[Rational], rank: int) -> list[Estimate]:
        """By the delta method. `rank` is the exact number of independent identifiable functions."""
        count, x = len(self.segments.kind), self.x

        def evaluate(point: Array, fixed: Mapping[str, float] | None = None) -> Array:
            values = self.values(point, fixed)
            return np.array([function.at(values, float) for function in functions])

        # A boundary that the peak presses against holds its direction fixed.
        normals = _jacobian(self._slack, x)
        lengths = np.linalg.norm(normals, axis=1)
        near = (lengths > 0) & (self._slack(x) < 1e-4 * lengths)
        normals = normals[near] / lengths[near, None]
        slope = _jacobian(lambda p: np.array([self._cost(p)]), x)[0]
        pressed = np.linalg.lstsq(normals.T, slope)[0] > 1e-5 / count**0.5 if len(normals) else []
        basis = null_space(normals[pressed]) if any(pressed) else np.eye(len(x))

        def gradient(y: Array) -> Array:
            return _jacobian(lambda w: np.array([self._cost(x + basis @ w)]), y, 2e-4)[0]

        hessian = count * _jacobian(gradient, np.zeros(basis.shape[1]), 2e-4)
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        informed = curvature > 1e-7 * count
        informed[: max(len(curvature) - (rank - len(self.solved)), 0)] = False
        slopes = _jacobian(evaluate, x) @ basis @ axes
        variance = (slopes[:, informed] ** 2 / curvature[informed]).sum(axis=1)
        for name, error in zip(self.measured, self.segments.errors, strict=True):
            variance += (
                evaluate(x, self.fixed | {name: self.fixed[name] + error}) - evaluate(x)
            ) ** 2
        blind = (
            np.linalg.norm(slopes[:, ~informed], axis=1)
            > 0.05 * np.linalg.norm(slopes, axis=1) + 1e-12
        )
        return [
            Estimate(None, None) if unseen else Estimate(float(value), float(spread**0.5))
            for value, spread, unseen in zip(evaluate(x), variance, blind, strict=True)
        ]


def _matchings(model: Model, reference: Mapping[str, float] | None) -> Iterator[list[list[int]]]:
    """The classes in the order of the velocities; first as the reference orders them."""
    classes = classes_of(model.symbolic)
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
    close = [fit for fit in fits if fit.best > best - _DECISIVE]
    return close if reference else sorted(close, key=lambda fit: -round(fit.best, 3))


def with_free_start(model: Model) -> Model:
    """An arbitrary start is, for the likelihood, a start with unknown weights."""
    if model.experiments[0].weights != "arbitrary":
        return model
    free = [model.ring[name] for name in equilibrium_names(model.size)]
    weights = (*free, model.ring.number(1) - sum(free, model.ring.number(0)))
    return replace(model, experiments=(replace(model.experiments[0], weights=weights),))
