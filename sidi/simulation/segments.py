"""Ideal tracks from a CSV file to straight segments, each with one of a few velocities."""

from __future__ import annotations

import re
from array import array
from dataclasses import dataclass

import numpy as np

from sidi.errors import InputError, Place, quoted
from sidi.model.spreadsheet import DELIMITERS, Sheet
from sidi.model.text import keyword
from sidi.simulation.numeric import Array

_HEADERS = {
    "track": r"(track|particle|trajectory)([ _]?id)?|id",
    "t": r"t|time",
    "x": r"x|position",
}
_EXAMPLE = "`sidi simulate MODEL --data trajectories --format csv` writes an example."


@dataclass(frozen=True)
class Points:
    """Sorted by track, then by time."""

    file: str
    track: Array
    t: Array
    x: Array
    line: Array


@dataclass(frozen=True)
class Segments:
    """Stretches of one velocity, in order. The last of each track is cut off, or ends in decay."""

    kind: Array  # an index into `velocities`
    duration: Array
    first: Array
    last: Array
    velocities: Array
    errors: Array


def _header(sheet: Sheet) -> tuple[str, int, int, list[int]]:
    """The delimiter, the header's line and width, and the columns of track, t and x."""
    for delimiter in DELIMITERS:
        for number, cells in sheet.lines(delimiter, 20_000):
            names = [re.sub(r"\s*[(\[].*", "", keyword(cell)) for cell in cells]  # drop units
            found = [
                [k for k, name in enumerate(names) if name == key]
                or [k for k, name in enumerate(names) if re.fullmatch(pattern, name)]
                for key, pattern in _HEADERS.items()
            ]
            if all(found):
                if any(len(columns) > 1 for columns in found):
                    place = Place(sheet.file, number)
                    raise InputError(
                        place, "a column appears twice", "Keep one each of track, t, x."
                    )
                return delimiter, number, len(cells), [columns[0] for columns in found]
    raise InputError(
        Place(sheet.file), "there is no header with the columns track, t and x", _EXAMPLE
    )


def read_points(path: str) -> Points:
    """Other columns, such as `state`, are never read."""
    sheet = Sheet(path)
    delimiter, header, width, (name, *numeric) = _header(sheet)
    tracks: dict[str, int] = {}
    values = array("d")
    for number, cells in sheet.lines(delimiter):
        if number <= header:
            continue
        if len(cells) <= max(name, *numeric) or not cells[name] or any(cells[width:]):
            mend = "Give track, t and x in each row; with decimal commas, separate by semicolons."
            raise InputError(Place(sheet.file, number), "this row does not match the header", mend)
        values.extend((tracks.setdefault(cells[name], len(tracks)), number))
        for column in numeric:
            try:
                values.append(float(sheet.plain_number(cells[column], number)))
            except ValueError:
                values.append(np.nan)
            if not abs(values[-1]) < 1e150:
                problem = f"{quoted(cells[column])} is not a number"
                raise InputError(
                    Place(sheet.file, number), problem, "Correct it, or remove the track."
                )
    if not values:
        raise InputError(Place(sheet.file), "the file holds no tracks", _EXAMPLE)
    track, line, t, x = np.frombuffer(values).reshape(-1, 4).T
    # By name, so that the order of the rows changes no digit of the result.
    track = np.argsort(np.argsort(np.array(list(tracks), dtype=object)))[track.astype(int)]
    order = np.lexsort((x, t, track))
    return Points(sheet.file, track[order], t[order], x[order], line[order].astype(int))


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
            "`estimate` needs exact positions at each switch; fit other tracks with a noise model.",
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
    )
