"""Spots from a table: TrackMate, trackpy, Spot-On, saspt, Mosaic, or plain CSV."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sidi import limits
from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place
from sidi.files.data.tracks.spots import Spots
from sidi.files.spreadsheet import DELIMITERS, Line, Sheet, heading, is_missing, is_numeric

_UNIT = r"([ _](um|μm|nm|px|pix|pixels?|microns?))?"
# For each column, its names from the surest down: TrackMate has both an ID and a TRACK_ID.
_NAMES = {
    "track": (r"(track|trajectory|traj|particle)([ _.]?(id|n°|no|nr|number|index))?", "id"),
    "frame": (r"frame([ _]?(id|no|nr|number|index))?", r"slice([ _]?n°)?"),
    "t": ("t", r"position_t|time([ _](s|ms|sec))?|t[ _](s|ms|sec)"),
    **{a: (a, rf"(position|pos)[ _.]?{a}|{a}[ _]?(position|pos)|{a}{_UNIT}") for a in "yz"},
    "x": ("x", rf"(position|pos)[ _.]?x|x[ _]?(position|pos)|x{_UNIT}", "position"),
    "experiment": ("experiment",),
}
_CHUNK = 50_000


@dataclass(frozen=True)
class Header:
    delimiter: str
    line: int
    cells: list[str]
    columns: dict[str, int]


def find_header(sheet: Sheet) -> Header | None:
    """The first row that names a track, a position, and a frame or a time."""
    for delimiter in DELIMITERS:
        for number, cells in sheet.lines(delimiter, 20_000):
            names, columns = [heading(cell)[0] for cell in cells], {}
            for key, patterns in _NAMES.items():
                matches = ([k for k, x in enumerate(names) if re.fullmatch(p, x)] for p in patterns)
                columns[key] = next(filter(None, matches), [])
            if columns["track"] and columns["x"] and (columns["frame"] or columns["t"]):
                for key in (key for key, found in columns.items() if len(found) > 1):
                    place = Place(sheet.file, number)
                    raise InputError(place, f"there are two columns for {key}", "Keep one.")
                return Header(delimiter, number, cells, {k: c[0] for k, c in columns.items() if c})
    return None


def read_table(sheet: Sheet, header: Header) -> dict[str | None, Spots]:
    """The spots of each experiment that the file names, or of None."""
    columns = header.columns
    units = {key: heading(header.cells[column])[1] for key, column in columns.items()}
    numeric: list[str] = [key for key in ("x", "y", "z", "frame", "t") if key in columns]
    rows: Iterator[Line] = (row for row in sheet.lines(header.delimiter) if row[0] > header.line)
    first = next(rows, None)
    for _ in range(3):  # TrackMate adds rows of names, short names and units
        if first and not any(is_numeric(cell) for cell in first[1]):
            cells = dict(enumerate(first[1]))
            units |= {k: u for k, c in columns.items() if (u := heading(cells.get(c, ""))[1])}
            first = next(rows, None)
    if first is None:
        raise InputError(Place(sheet.file), "the file holds no spots", "Export the spots again.")
    rows, parts, names = itertools.chain([first], rows), [], dict[tuple[str, str], int]()
    width = len(header.cells)
    while chunk := list(itertools.islice(rows, _CHUNK)):
        lines, table = zip(*chunk, strict=True)
        for line, row in chunk if {*map(len, table)} != {width} else []:
            if any(row[width:]) or len(row) <= min(columns.values()) + 1:
                mend = "With decimal commas, separate the cells by semicolons."
                raise InputError(
                    Place(sheet.file, line), "this row does not match the header", mend
                )
            row += [""] * (width - len(row))
        cut = {key: [row[column] for row in table] for key, column in columns.items()}
        keys = zip(cut.get("experiment", itertools.repeat("")), cut["track"], strict=False)
        tracks = [names.setdefault(key, len(names)) for key in keys]
        parts.append(np.array([tracks, lines, *(sheet.numbers(cut[k], lines) for k in numeric)]))
        limits.check(
            len(parts) * _CHUNK, limits.RECORDED_POINTS, "points", Place(sheet.file), "Use fewer."
        )
    track, line_numbers, *rest = np.hstack(parts)
    values = {
        key: c for key, c in zip(numeric, rest, strict=True) if key == "x" or not np.isnan(c).all()
    }
    return _by_experiment(sheet.file, list(names), track.astype(int), line_numbers, values, units)


def _by_experiment(
    file: str,
    keys: list[tuple[str, str]],
    track: Array,
    line: Array,
    values: dict[str, Array],
    units: dict[str, str],
) -> dict[str | None, Spots]:
    if not values.keys() & {"frame", "t"}:
        raise InputError(Place(file), "the spots have no frames or times", "Fill the column.")
    # A spreadsheet may write one track as 3 and as 3.0.
    names, same = np.unique(
        [re.sub(r"(?<=\d)[.,]0+$", "", name) for _, name in keys], return_inverse=True
    )
    has_track = np.array([not is_missing(name) and name != "-1" for name in names])[same][track]
    is_whole = ~np.any([np.isnan(column) for column in values.values()], axis=0)
    found: dict[str | None, Spots] = {}
    for experiment in dict.fromkeys(own for own, _ in keys):
        here = np.array([own == experiment for own, _ in keys])[track]
        kept = here & has_track & is_whole
        spots = found[experiment or None] = Spots(
            file,
            names.tolist(),
            same[track[kept]],
            line[kept].astype(int),
            np.column_stack([values[axis][kept] for axis in "xyz" if axis in values]),
            values["frame"][kept] if "frame" in values else None,
            values["t"][kept] if "t" in values else None,
            length_unit=units["x"],
            time_unit=units.get("t", ""),
        )
        spots.left_out["spots with no track"] = int((here & ~has_track).sum())
        spots.left_out["spots with a missing value"] = int((here & has_track & ~is_whole).sum())
    return found
