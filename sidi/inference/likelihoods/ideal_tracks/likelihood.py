"""The likelihood of the switching along ideal tracks.

A class of one state needs only counts and total times. A run of segments in classes with hidden
states needs the forward algorithm. A cut-off last dwell counts as having lasted at least so long.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from sidi.algebra.arrays import Array
from sidi.inference.likelihoods.ideal_tracks.segments import Segments


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, 1e-300))


def _pooled(before: Array, after: Array, duration: Array) -> tuple[Array, Array, Array, Array]:
    """Dwells with the same way in and out, and lengths within 5%, as two weighted dwells.

    The two keep the mean and the variance, which changes the likelihood by far less than its noise.
    """
    keys = np.column_stack([before, after, np.floor(np.log(duration) / 0.05)])
    keys, which, count = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    mean = np.bincount(which.ravel(), duration) / count
    spread = np.sqrt(np.bincount(which.ravel(), (duration - mean[which.ravel()]) ** 2) / count)
    ways = np.tile(keys[:, :2].astype(int), (2, 1))
    return (
        ways[:, 0],
        ways[:, 1],
        np.concatenate([mean - spread, mean + spread]),
        np.tile(count / 2, 2),
    )


class Likelihood:
    """`classes[k]` lists the states with the velocity of kind k. `died` marks segments."""

    def __init__(self, segments: Segments, classes: Sequence[Sequence[int]], died: Array) -> None:
        self.classes, self.duration = classes, segments.duration
        size = sum(map(len, classes))
        start, cut_off, decay = size, size, size + 1  # the extra row and columns of `moves`
        kind, first, last = segments.kind, segments.first, segments.last
        hidden = np.array([len(states) > 1 for states in classes])[kind]
        state = np.array([states[0] for states in classes])[kind]
        self.before = np.where(first, start, np.roll(state, 1))
        self.after = np.where(last, np.where(died, decay, cut_off), np.roll(state, -1))
        self.opens = first | ~np.roll(hidden, 1)  # nothing hidden comes just before
        self.closes = last | ~np.roll(hidden, -1)
        self.time = np.bincount(state[~hidden], self.duration[~hidden], size)
        self.counts = np.zeros((size + 1, size + 2))
        np.add.at(self.counts, (self.before[~hidden & self.opens], state[~hidden & self.opens]), 1)
        np.add.at(self.counts, (state[~hidden & last], self.after[~hidden & last]), 1)
        # The hidden segments, by their place in their run, then by kind.
        index = np.arange(len(kind))
        place = index - np.maximum.accumulate(np.where(self.opens, index, 0))
        alone = self.opens & self.closes
        chained = hidden & ~alone
        self.run = np.cumsum(chained & self.opens) - 1
        order = index[chained][np.lexsort((kind[chained], place[chained]))]
        breaks = np.flatnonzero((np.diff(place[order]) != 0) | (np.diff(kind[order]) != 0)) + 1
        self.groups = [(kind[g[0]], g) for g in np.split(order, breaks) if len(g)]
        self.alone = [
            (k, *_pooled(self.before[own], self.after[own], self.duration[own]))
            for k in range(len(classes))
            if (own := hidden & alone & (kind == k)).any()
        ]
        self.has_cheap_hidden_runs = hidden.any() and len(order) <= 2000 and len(self.groups) <= 8

    def __call__(self, flow: Array, weights: Array) -> float:
        """The log-likelihood of M(0) and the initial weights."""
        size, rates = len(weights), flow.T
        moves = np.zeros((size + 1, size + 2))
        moves[:size, :size], moves[size, :size] = rates, weights
        moves[:size, size], moves[:size, size + 1] = 1, -rates.sum(axis=1)
        total = (self.counts * _log(moves))[self.counts > 0].sum() + self.time @ np.diag(rates)
        forward = np.zeros((self.run[-1] + 1, size))
        dwell = {k: _Dwell(rates[np.ix_(s, s)]) for k, s in enumerate(self.classes) if len(s) > 1}
        for kind, before, after, duration, weight in self.alone:
            states = list(self.classes[kind])
            leaving = dwell[kind].advance(moves[:, states][before], duration)
            chances = (leaving * moves[states].T[after]).sum(axis=1)
            total += weight @ (_log(chances) + dwell[kind].top * duration)
        for kind, group in self.groups:
            states, runs = list(self.classes[kind]), self.run[group]
            entering = (
                moves[:, states][self.before[group]]
                if self.opens[group[0]]
                else forward[runs][:, states]
            )
            leaving = dwell[kind].advance(entering, self.duration[group])
            total += dwell[kind].top * self.duration[group].sum()
            closes = self.closes[group]
            exits = moves[states].T[self.after[group[closes]]]
            total += _log((leaving[closes] * exits).sum(axis=1)).sum()
            if not closes.all():
                scale = np.maximum(leaving[~closes].sum(axis=1), 1e-300)
                forward[runs[~closes]] = (leaving[~closes] / scale[:, None]) @ rates[states]
                total += np.log(scale).sum()
        return float(total)


class _Dwell:
    """exp(T t) for a class's block T, divided by its slowest decay exp(top t)."""

    def __init__(self, block: Array) -> None:
        self.values, self.vectors = np.linalg.eig(block)
        self.top = self.values.real.max()
        self.block = block - self.top * np.eye(len(block))

    def advance(self, rows: Array, times: Array) -> Array:
        if np.linalg.cond(self.vectors) > 1e6:  # tied rates make the block defective
            return np.einsum("ki,kij->kj", rows, expm(times[:, None, None] * self.block))
        modes = (rows @ self.vectors) * np.exp(times[:, None] * (self.values - self.top))
        return (modes @ np.linalg.inv(self.vectors)).real
