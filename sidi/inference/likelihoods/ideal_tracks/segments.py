"""Ideal tracks as straight segments, each with one of a few velocities."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place
from sidi.files.data.tracks.ideal import Points


@dataclass(frozen=True)
class Segments:
    """Stretches of one velocity, in order. The last of each track is cut off, or ends in decay."""

    kind: Array  # an index into `velocities`
    duration: Array
    first: Array
    last: Array
    velocities: Array
    errors: Array
    points: int  # the rows of the file


def _rounding(values: Array) -> Array:
    """How far each value may be off, given the decimals and the digits that the column keeps."""
    some = values[:: max(len(values) // 2000, 1)]
    written = [np.format_float_scientific(value, trim="-").split("e") for value in some if value]
    digits = [(len(re.sub(r"\D", "", mantissa)), int(power)) for mantissa, power in written] or [
        (17, 0)
    ]
    decimals = max(count - 1 - power for count, power in digits)
    magnitude = np.floor(np.log10(np.abs(values) + 1e-300))
    return (
        np.maximum(10.0**-decimals, 10 ** (magnitude + 1 - max(count for count, _ in digits))) / 2
    )


def _cluster(slopes: Array, errors: Array, most: int) -> list[int] | None:
    """Segments whose slopes stand for all the others; None if more than `most` are needed."""
    centres: list[int] = []
    left = np.argsort(errors, kind="stable")
    while len(left) and len(centres) < most:
        centres.append(best := left[0])
        left = left[np.abs(slopes[left] - slopes[best]) > errors[left] + errors[best]]
    return None if len(left) else centres


def find_segments(points: Points, most: int) -> Segments:
    """Slopes may differ by rounding, and by nothing else."""
    t, x = points.t, points.x
    joined = points.track[1:] == points.track[:-1]
    dt, dx = np.diff(t), np.diff(x)
    start = np.flatnonzero(joined & (dt > 0))
    if len(start) < 2 * most:
        mend = "Give more tracks, or longer ones."
        raise InputError(Place(points.file), "there are too few segments to estimate from", mend)
    slopes = dx[start] / dt[start]
    speed = np.abs(dx[start]).sum() / dt[start].sum()
    for rounded in (False, True):
        t_error, x_error = (4e-15 * np.abs(v) + (_rounding(v) if rounded else 0) for v in (t, x))
        t_error, x_error = t_error[1:] + t_error[:-1], x_error[1:] + x_error[:-1]
        errors = (x_error[start] + (np.abs(slopes) + speed) * t_error[start]) / dt[start]
        errors[dt[start] < 4 * t_error[start]] = np.inf
        centres = _cluster(slopes, errors, most)
        if centres is not None and np.median(errors) <= 0.02 * speed:
            break
    else:
        raise InputError(
            Place(points.file),
            f"these are not ideal tracks: their slopes take more than the model's {most} "
            "velocities, so they are noisy, diffusing, or sampled at frames",
            "Give exact positions at each switch; or, for filmed tracks, a column `frame`.",
        )
    fastest = np.abs(slopes[centres]).max()
    for k in np.flatnonzero(joined & (dt == 0) & (np.abs(dx) > x_error + fastest * t_error)):
        problem = f"a track is in two places at t = {t[k]:g} (see also line {points.line[k]})"
        raise InputError(Place(points.file, points.line[k + 1]), problem, "Remove one of the rows.")
    centres.sort(key=lambda k: -slopes[k])
    kind = np.abs(slopes[:, None] - slopes[centres]).argmin(axis=1)
    track = points.track[start]
    first = np.append(True, track[1:] != track[:-1])
    # A row where the slope stays is a hidden switch, which a real track would not show.
    heads = np.flatnonzero(first | np.append(True, kind[1:] != kind[:-1]))
    return Segments(
        kind[heads],
        np.add.reduceat(dt[start], heads),
        first[heads],
        np.append(first[heads][1:], True),
        slopes[centres],
        errors[centres],
        len(t),
    )
