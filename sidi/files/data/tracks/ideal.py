"""A CSV file of ideal tracks: the columns track, t and x."""

from __future__ import annotations

import re
from array import array
from dataclasses import dataclass

import numpy as np

from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place, quoted
from sidi.files.spreadsheet import DELIMITERS, Sheet
from sidi.model.expressions.spelling import keyword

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


def _header(sheet: Sheet, is_signal: bool) -> tuple[str, int, int, list[int]]:
    """The delimiter, the header's line and width, and the columns of track, t and x."""
    wanted = {key: pattern for key, pattern in _HEADERS.items() if key != "x" or not is_signal}
    wanted |= {"signal": "signal|current"} if is_signal else {}
    for delimiter in DELIMITERS:
        for number, cells in sheet.lines(delimiter, 20_000):
            names = [re.sub(r"\s*[(\[].*", "", keyword(cell)) for cell in cells]  # drop units
            found = [
                [k for k, name in enumerate(names) if name == key]
                or [k for k, name in enumerate(names) if re.fullmatch(pattern, name)]
                for key, pattern in wanted.items()
            ]
            if all(found):
                if any(len(columns) > 1 for columns in found):
                    place = Place(sheet.file, number)
                    raise InputError(
                        place, "a column appears twice", "Keep one each of track, t, x."
                    )
                return delimiter, number, len(cells), [columns[0] for columns in found]
    raise InputError(
        Place(sheet.file), f"there is no header with the columns {', '.join(wanted)}", _EXAMPLE
    )


def has_signal(sheet: Sheet) -> bool:
    """Does it hold records of single individuals, and not a mean?"""
    try:
        return bool(_header(sheet, is_signal=True))
    except InputError:
        return False


def read_points(sheet: Sheet, is_signal: bool = False) -> Points:
    """Other columns, such as `state`, are never read. Of a signal, x is the integral over time."""
    delimiter, header, width, (name, *numeric) = _header(sheet, is_signal)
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
    if is_signal:
        charges = x[order][:-1] * np.diff(t[order]) * (np.diff(track[order]) == 0)
        x = np.concatenate([[0], np.cumsum(charges)])[np.argsort(order)]
    return Points(sheet.file, track[order], t[order], x[order], line[order].astype(int))
