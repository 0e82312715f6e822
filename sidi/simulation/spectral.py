"""The Fourier method: a matrix exponential for each mode that matters.

Exact in time, and in space to rounding for a smooth profile. A step in the profile leaves ripples.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from sidi.algebra.arrays import Array
from sidi.simulation.grid import Grid, sample
from sidi.simulation.numeric import Numeric

_NOISE = 1e-15  # modes this far below the largest are rounding errors of the transform
_CHUNK = 2**20  # matrix entries at a time


def spectral(model: Numeric, grid: Grid, times: Array) -> Array:
    """The densities, indexed [time, state, x]."""
    assert model.profile is not None
    size, points = len(model.states), len(grid.x)
    modes = np.fft.rfft(sample(model.profile, grid.x))
    count = 1 + int(np.flatnonzero(np.abs(modes) >= _NOISE * np.abs(modes).max())[-1])
    z = 2j * np.pi * np.fft.rfftfreq(points, grid.dx)
    kept = np.empty((len(times), size, count), dtype=complex)
    for first in range(0, count, step := _CHUNK // size**2):
        part = slice(first, min(first + step, count))
        for k, moved in enumerate(_evolve(model.symbol(z[part]), model.weights, times)):
            kept[k, :, part] = (moved * modes[part, None]).T
    return np.fft.irfft(kept, points)


def _evolve(symbols: Array, weights: Array, times: Array) -> Iterator[Array]:
    """exp(t M) a at each time. Times 0, h, 2h, ... share one exponential."""
    even = np.linspace(0, times[-1], len(times))
    if len(times) > 2 and np.allclose(times, even, rtol=1e-15, atol=0):
        propagator, state = expm(even[1] * symbols), np.tile(weights, (len(symbols), 1))
        for _ in times:
            yield state
            state = np.einsum("kij,kj->ki", propagator, state)
    else:
        yield from (expm(time * symbols) @ weights for time in times)


def well_mixed(model: Numeric, times: Array) -> Array:
    """Time courses, indexed like densities on a single point."""
    return np.array([expm(time * model.operator[0]) @ model.weights for time in times])[:, :, None]
