"""The two compiled loops: joining tables of paths, and running the filter along tracks.

A table has a row for each group of paths through a stretch of time. Given its group, a path's step
s and its mean position e over the exposure are taken to be Gaussian. The columns are the chance of
the group; the means of s and e along x; then the variance of s, the covariance and the variance of
e along x; and the same three along any other axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from sidi.algebra.arrays import Array

_FAR = 22.0  # the fall in log-density past which a row is passed over
F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F) -> F:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    options["fastmath"] = {"contract", "reassoc", "arcp", "nsz"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is no folder that the cache can be written to
        return cast(F, numba.njit(**options)(function))


@_compiled
def join(first: Array, second: Array, pairs: Array, share: float, out: Array) -> None:
    """Paths through two stretches in turn, of which the first has that share of the exposure.

    Each row of `pairs` names a row of each table, and the row of `out` whose moments it joins.
    """
    rest = 1 - share
    for k in range(len(pairs)):
        a, b, row = first[pairs[k, 0]], second[pairs[k, 1]], out[pairs[k, 2]]
        p = a[0] * b[0] + 1e-200
        s, e = a[1] + b[1], share * a[2] + rest * (a[1] + b[2])
        row[0] += p
        row[1] += p * s
        row[2] += p * e
        for c in range(3, 9, 3):
            row[c] += p * (a[c] + b[c])
            row[c + 1] += p * (share * a[c + 1] + rest * (a[c] + b[c + 1]))
            both = share * a[c + 2] + 2 * rest * a[c + 1]
            row[c + 2] += p * (share * both + rest * rest * (a[c] + b[c + 2]))
        row[3] += p * s * s
        row[4] += p * s * e
        row[5] += p * e * e
    for k in range(len(out)):
        row = out[k]
        for c in range(1, 9):
            row[c] /= row[0]
        row[3] -= row[1] * row[1]
        row[4] -= row[1] * row[2]
        row[5] -= row[2] * row[2]


@_compiled
def run_filter(
    table: Array,
    begin: Array,
    target: Array,
    prior: Array,
    noise: float,
    drifts: bool,
    is_first: Array,
    frame: Array,
    position: Array,
    ending: Array,
    out: Array,
    moves: Array,
    work: Array,
) -> None:
    """Write each point's log-likelihood, given the points before it, to `out`.

    The true position is a mixture of Gaussians: two for each state, for a last frame without and
    with a switch. Each is a row of `now`: its weight, its mean relative to the last point, and its
    variances along x and across. The rows `begin[i]` to `begin[i + 1]` of the table start in state
    i, and each ends in its `target`. `ending[point]` gets the chance to decay in the next frame,
    and `moves`, unless it is empty, the weight of each passage from one Gaussian to another.
    """
    now, sums, count, axes = work[0], work[1], len(prior), position.shape[1]
    constant = 0.5 * axes * math.log(2 * math.pi)
    for point in range(len(frame)):
        if is_first[point]:
            for g in range(count):
                for c in range(6):
                    now[g, c] = prior[g, c]
            continue
        missed = frame[point] - frame[point - 1] - 1
        for skipped in range(missed + 1):
            is_seen = skipped == missed
            y0 = position[point, 0] - position[point - 1, 0] if is_seen else 0.0
            y1 = position[point, 1] - position[point - 1, 1] if is_seen and axes > 1 else 0.0
            y2 = position[point, 2] - position[point - 1, 2] if is_seen and axes > 2 else 0.0
            # Far-off rows are passed over. If all are far, try again with the nearest as the zero.
            shift, reach, nearest = 0.0, _FAR, 1e300
            for _ in range(2):
                near = 0.0
                for g in range(count):
                    for c in range(6):
                        sums[g, c] = 0.0
                for g in range(count):
                    weight = now[g, 0]
                    if weight <= 0:
                        continue
                    d0, r1, r2 = y0 - now[g, 1], y1 - now[g, 2], y2 - now[g, 3]
                    along, across, aside = now[g, 4], now[g, 5], r1 * r1 + r2 * r2
                    for k in range(begin[g // 2], begin[g // 2 + 1]):
                        w, r0 = weight * table[k, 0], d0 - table[k, 2]
                        tie0, tie1 = along + table[k, 4], across + table[k, 7]
                        gain0 = gain1 = 0.0
                        if is_seen:
                            sharp0 = 1 / (along + table[k, 5] + noise)
                            sharp1 = 1 / (across + table[k, 8] + noise) if drifts else sharp0
                            far = 0.5 * (r0 * r0 * sharp0 + aside * sharp1) - shift
                            nearest = min(nearest, far)
                            if far > reach:
                                continue
                            w *= math.exp(-far)
                            near += w
                            if axes == 2:
                                w *= math.sqrt(sharp0 * sharp1) if drifts else sharp0
                            else:
                                w *= math.sqrt(sharp0) * (sharp1 if axes == 3 else 1.0)
                            gain0, gain1 = tie0 * sharp0, tie1 * sharp1
                        m0, kept = table[k, 1] - d0 + gain0 * r0, gain1 - 1
                        h = target[k]
                        sums[h, 0] += w
                        sums[h, 1] += w * m0
                        sums[h, 2] += w * kept * r1
                        sums[h, 3] += w * kept * r2
                        sums[h, 4] += w * (along + table[k, 3] - gain0 * tie0 + m0 * m0)
                        spread = (axes - 1) * (across + table[k, 6] - gain1 * tie1)
                        sums[h, 5] += w * (spread + kept * kept * aside)
                        if len(moves) and is_seen:
                            moves[point, g, h] += w
                if near > 1e-5 or not is_seen:
                    break
                if reach == _FAR:
                    shift, reach = nearest, 700.0
            total = 1e-300
            for g in range(count):
                total += sums[g, 0]
            out[point] += math.log(total) - shift - (constant if is_seen else 0.0)
            for g in range(count):
                now[g, 0] = sums[g, 0] / total
                if now[g, 0] > 0:
                    for c in range(1, 6):
                        now[g, c] = sums[g, c] / sums[g, 0]
                    now[g, 4] -= now[g, 1] * now[g, 1]
                    now[g, 5] -= now[g, 2] * now[g, 2] + now[g, 3] * now[g, 3]
                    if drifts:
                        now[g, 5] /= max(axes - 1, 1)
                    else:
                        now[g, 4] = now[g, 5] = (now[g, 4] + now[g, 5]) / axes
        if len(ending):
            for g in range(count):
                ending[point] += now[g, 0] * prior[g, 6]


def filtered(
    table: Array,
    begin: Array,
    target: Array,
    prior: Array,
    noise: float,
    drifts: bool,
    points: tuple[Array, Array, Array],
    *,
    endings: bool = False,
    moves: bool = False,
) -> tuple[Array, Array, Array]:
    """`run_filter`, with its arrays made: the log-likelihoods, the endings and the moves."""
    size, count = len(points[1]), len(prior)
    found = np.zeros(size), np.zeros(size * endings), np.zeros((size * moves, count, count))
    work = np.zeros((2, count, 6))
    run_filter(
        table, begin, target, prior, noise, drifts, *points, found[1], found[0], found[2], work
    )
    return found
