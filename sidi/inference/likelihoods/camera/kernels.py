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

LANES = 32
_FAR = 64.0  # the fall in log-density past which all rows count alike
F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F) -> F:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    options["fastmath"] = {"contract", "reassoc", "arcp", "nsz", "nnan"}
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
    filled: Array,
    target: Array,
    calm: Array,
    older: Array,
    now: Array,
    prior: Array,
    noise: float,
    drifts: bool,
    is_first: Array,
    frame: Array,
    position: Array,
    ending: Array,
    out: Array,
    moves: Array,
) -> None:
    """Write each point's log-likelihood, given the points before it, to `out`.

    The true position is a mixture of Gaussians: for each state, some for a last frame without a
    switch, and some for one with. Each is a row of `now`: its weight, its mean relative to the last
    point, and its variances along x and across. The table is flat, in blocks of nine columns of
    `LANES` rows, some `filled`. The blocks `begin[i]` to `begin[i + 1]` start in state i, and each
    row ends in its `target`. A block's first `calm` rows have no switch, and take Gaussian g
    `older[g]` places past their target. `ending[point]` gets the chance to decay in the next frame,
    and `moves`, unless it is empty, the weight of each passage from one state to another.
    """
    count, axes = len(prior), position.shape[1]
    width, constant = count // (len(begin) - 1), 0.5 * axes * math.log(2 * math.pi)
    own, sums = np.zeros(7 * LANES), np.zeros((count, 6))
    for point in range(len(frame)):
        if is_first[point]:
            for g in range(count):
                for c in range(6):
                    now[g, c] = prior[g, c]
            continue
        missed = frame[point] - frame[point - 1] - 1
        for skipped in range(missed + 1):
            seen = 1.0 if skipped == missed else 0.0
            y0 = seen * (position[point, 0] - position[point - 1, 0])
            y1 = seen * (position[point, 1] - position[point - 1, 1]) if axes > 1 else 0.0
            y2 = seen * (position[point, 2] - position[point - 1, 2]) if axes > 2 else 0.0
            on1, on2, shift = seen * (axes > 1), seen * (axes > 2), 0.0
            for attempt in range(2):  # if every row is far off, again with the nearest as the zero
                for g in range(count):
                    for c in range(6):
                        sums[g, c] = 0.0
                near, nearest = 0.0, 1e300
                for state in range(len(begin) - 1):
                    for block in range(begin[state], begin[state + 1]):
                        t, rows = table[9 * LANES * block :], filled[block]
                        for g in range(state * width, (state + 1) * width):
                            weight, d0, along, across = (
                                now[g, 0],
                                y0 - now[g, 1],
                                now[g, 4],
                                now[g, 5],
                            )
                            if weight < 1e-20:
                                continue
                            r1, r2 = y1 - now[g, 2], y2 - now[g, 3]
                            aside = r1 * r1 + r2 * r2
                            # This loop has no branch and no call, so that it is vectorised.
                            for k in range(rows):
                                r0 = d0 - t[2 * LANES + k]
                                wide0 = along + t[5 * LANES + k] + noise
                                wide1 = across + t[8 * LANES + k] + noise
                                both = seen / (wide0 * wide1)
                                sharp0, sharp1 = wide1 * both, wide0 * both
                                far = 0.5 * (r0 * r0 * sharp0 + aside * sharp1)
                                x = min(max(far - shift, 0.0), _FAR) / 256
                                e = 1 - x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120))))
                                for _ in range(8):
                                    e *= e
                                e *= weight * t[k]
                                volume = (sharp0 + (1 - seen)) * (on1 * sharp1 + (1 - on1))
                                w = e * math.sqrt(volume * (on2 * sharp1 + (1 - on2)))
                                tie0, tie1 = along + t[4 * LANES + k], across + t[7 * LANES + k]
                                m0, kept = t[LANES + k] - d0 + tie0 * sharp0 * r0, tie1 * sharp1 - 1
                                left0 = along + t[3 * LANES + k] - tie0 * sharp0 * tie0
                                left1 = across + t[6 * LANES + k] - tie1 * sharp1 * tie1
                                own[k] += w
                                own[LANES + k] += w * m0
                                own[2 * LANES + k] += w * kept * r1
                                own[3 * LANES + k] += w * kept * r2
                                own[4 * LANES + k] += w * (left0 + m0 * m0)
                                own[5 * LANES + k] += w * ((axes - 1) * left1 + kept * kept * aside)
                                own[6 * LANES + k] = far
                                near += e
                            if near < 1e-15:
                                for k in range(rows):
                                    nearest = min(nearest, own[6 * LANES + k])
                            for k in range(calm[block]):
                                h = target[LANES * block + k] + older[g]
                                if len(moves):
                                    moves[point, state, h // width] += seen * own[k]
                                for c in range(6):
                                    sums[h, c] += own[c * LANES + k]
                                    own[c * LANES + k] = 0.0
                        for k in range(calm[block], rows):
                            h = target[LANES * block + k]
                            if len(moves):
                                moves[point, state, h // width] += seen * own[k]
                            for c in range(6):
                                sums[h, c] += own[c * LANES + k]
                                own[c * LANES + k] = 0.0
                if near >= 1e-15 or attempt:
                    break
                shift = nearest
            total = 1e-300
            for g in range(count):
                total += sums[g, 0]
            out[point] += math.log(total) - shift - seen * constant
            for g in range(count):
                now[g, 0] = sums[g, 0] / total
                if now[g, 0] >= 1e-20:
                    share = 1 / sums[g, 0]
                    for c in range(1, 6):
                        now[g, c] = sums[g, c] * share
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
    older: Array,
    prior: Array,
    noise: float,
    drifts: bool,
    points: tuple[Array, Array, Array],
    *,
    endings: bool = False,
    moves: bool = False,
) -> tuple[Array, Array, Array]:
    """The log-likelihoods, the endings and the moves. Rows from `begin[i]` on start in state i."""
    blocks = -(-np.diff(begin) // LANES)
    width = len(prior) // len(blocks)
    order = np.lexsort((target % width > 0, np.repeat(np.arange(len(blocks)), np.diff(begin))))
    table, target = table[order], target[order]
    # A block is filled up with copies of its last row that have no chance.
    rows = np.concatenate([a + np.arange(n * LANES) for a, n in zip(begin, blocks, strict=False)])
    last = np.repeat(begin[1:] - 1, blocks * LANES)
    padded, target = table[np.minimum(rows, last)], target[np.minimum(rows, last)]
    padded[rows > last, 0] = 0
    filled = -(-(rows <= last).reshape(-1, LANES).sum(axis=1) // 4) * 4
    calm = ((rows <= last) & (target % width == 0)).reshape(-1, LANES).sum(axis=1)
    flat = padded.reshape(-1, LANES, 9).transpose(0, 2, 1).flatten()
    size, states = len(points[1]), len(blocks)
    found = np.zeros(size), np.zeros(size * endings), np.zeros((size * moves, states, states))
    shape = flat, np.cumsum([0, *blocks]), filled, target, calm, older, prior.copy(), prior
    run_filter(*shape, noise, drifts, *points, found[1], found[0], found[2])
    return found
