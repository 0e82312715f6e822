"""Standard errors from the observed information, widened where the peak is not Gaussian."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize, nnls

from sidi.algebra.arrays import Array
from sidi.algebra.rational import Rational
from sidi.inference.fitting.results import Estimate
from sidi.inference.likelihoods.ideal_tracks.fit import DECISIVE, Fit
from sidi.processes.budget import Budget

_FARTHEST = 1000  # how far the profile is followed, in units of each parameter's estimate


def _jacobian(function: Callable[[Array], Array], x: Array, step: float = 1e-6) -> Array:
    columns = [
        (function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))
    ]
    return np.array(columns).reshape(len(x), len(function(x))).T


def estimates(fit: Fit, functions: Sequence[Rational], rank: int, budget: Budget) -> list[Estimate]:
    """`rank` is the exact number of independent identifiable functions."""

    def evaluate(x: Array, fixed: Mapping[str, float] | None = None) -> Array:
        values = fit.values(x, fixed)
        return np.array([function.at(values, float) for function in functions])

    values = evaluate(fit.x)
    variance, blind = _delta_method(fit, _jacobian(evaluate, fit.x), rank - len(fit.solved))
    for name, error in zip(fit.measured, fit.segments.errors, strict=True):
        variance += (evaluate(fit.x, fit.fixed | {name: fit.fixed[name] + error}) - values) ** 2
    errors = np.sqrt(variance)
    if fit.likelihood.has_cheap_hidden_runs:
        for k, function in enumerate(functions):
            if not set(function.substitute(fit.solved).names).isdisjoint(fit.free):
                budget.check()
                reach = _profile(fit, function, max(errors[k], 1e-3 * abs(values[k])) or 1)
                errors[k], blind[k] = (
                    max(errors[k], reach / (2 * DECISIVE) ** 0.5),
                    blind[k] and not reach,
                )
    return [
        Estimate(None, None)
        if unseen or not np.isfinite(value + error)
        else Estimate.gaussian(float(value), float(error))
        for value, error, unseen in zip(values, errors, blind, strict=True)
    ]


def _delta_method(fit: Fit, slopes: Array, rank: int) -> tuple[Array, Array]:
    """The variance of functions with these gradients, and which of them the tracks leave free."""
    count, x = len(fit.segments.kind), fit.x

    def gradient(point: Array, axes: Array, step: float) -> Array:
        along = np.zeros(axes.shape[1])
        return count * _jacobian(lambda w: np.array([fit.cost(point + axes @ w)]), along, step)[0]

    # Against a boundary the likelihood falls linearly: by 1 over the distance 1 / pressure.
    normals = _jacobian(fit.slack, x)
    lengths = np.linalg.norm(normals, axis=1)
    near = (lengths > 0) & (fit.slack(x) < 1e-4 * lengths)
    normals = np.unique((normals[near] / lengths[near, None]).round(8), axis=0)
    basis, variance = np.eye(len(x)), np.zeros(len(slopes))
    if len(normals):
        pressure = nnls(normals.T, gradient(x, basis, 1e-6))[0]
        if (pressed := pressure > 0.02).any():
            basis = null_space(normals[pressed])
            variance += ((slopes @ np.linalg.pinv(normals[pressed]) / pressure[pressed]) ** 2).sum(
                axis=1
            )
    hessian = _jacobian(
        lambda y: gradient(x + basis @ y, basis, 2e-4), np.zeros(basis.shape[1]), 2e-4
    )
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    informed = curvature > 1e-7 * count
    informed[: max(len(curvature) - rank, 0)] = False
    along = slopes @ basis @ axes
    variance += (along[:, informed] ** 2 / curvature[informed]).sum(axis=1)
    return variance, np.linalg.norm(along[:, ~informed], axis=1) > 0.05 * np.linalg.norm(
        slopes, axis=1
    )


def _profile(fit: Fit, function: Rational, unit: float) -> float:
    """How far the function can move before the tracks decide against it.

    With hidden states the peak can be sharp, and yet stand on a long ridge.
    """
    count, centre, farthest = len(fit.segments.kind), function.at(fit.values(fit.x), float), 0.0

    def distance(x: Array, sign: int) -> float:
        return sign * float(function.at(fit.values(x), float) - centre)

    def room(x: Array) -> Array:
        nonlocal farthest
        found = np.append(fit.slack(x), (DECISIVE - fit.best - count * fit.cost(x)) / DECISIVE)
        if found[:-1].min() > -1e-7 and found[-1] > -0.05:  # any point on the way is evidence
            farthest = max(farthest, abs(distance(x, 1)))
        return found

    for start, sign in itertools.product([fit.x, *fit.rivals], (1, -1)):
        minimize(
            lambda x, sign=sign: -np.arcsinh(distance(x, sign) / unit) / 30,
            start,
            method="SLSQP",
            bounds=[(-_FARTHEST, _FARTHEST)] * len(start),
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-6, "maxiter": 40},
        )
    return farthest
