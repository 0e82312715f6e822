"""The Fourier method: a matrix exponential for each mode that matters.

Exact in time, and in space to rounding for a smooth profile. A step in the profile leaves ripples.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from sidi.simulation.grid import Grid, sample
from sidi.simulation.numeric import Array, Numeric

_NOISE = 1e-15  # modes this far below the largest are rounding errors of the transform
_CHUNK = 2**20  # matrix entries at a time


def spectral(model: Numeric, grid: Grid, times: Array) -> Array:
    """The densities, indexed [time, state, x]."""
    assert model.profile is not None
    size, points = len(model.states), len(grid.x)
    modes = np.fft.rfft(sample(model.profile, grid.x))
    count = 1 + int(np.flatnonzero(np.abs(modes) >= _NOISE * np.abs(modes).max())[-1])
    z = 2j * np.pi * np.fft.rfftfreq(points, grid.dx)
    result = np.empty((len(times), size, points))
    for k, time in enumerate(times):
        state = np.zeros((size, len(modes)), dtype=complex)
        for first in range(0, count, step := _CHUNK // size**2):
            part = slice(first, min(first + step, count))
            moved = expm(time * model.symbol(z[part])) @ model.weights if time else model.weights
            state[:, part] = (moved * modes[part, None]).T
        result[k] = np.fft.irfft(state, points)
    return result


def well_mixed(model: Numeric, times: Array) -> Array:
    """Time courses, indexed like densities on a single point."""
    return np.array([expm(time * model.operator[0]) @ model.weights for time in times])[:, :, None]
