"""Readings from a table: long (a row for each time and place), or wide (a row for each time)."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sidi import limits
from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place, quoted
from sidi.files.spreadsheet import DELIMITERS, Line, Sheet, heading, is_missing, is_numeric
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.observations import Readings
from sidi.model.expressions.spelling import keyword

_TIME = r"(t|times?)([ _](s|ms|sec|min|h|hr|hours?|d|days?))?( ?[\\/] ?[xr])?"
_POSITION = r"x|r|position|radius|distance"
_REPLICATE = r"(rep|replicate|repeat|run|trial|cell|subject|sample|well|roi)"
_LABEL = rf"experiment|id|index|unnamed.*|state .*|{_REPLICATE}|"


@dataclass(frozen=True)
class Table:
    readings: dict[str, Readings]  # by the name of the experiment
    notes: list[str]
    left_out: Counter[str]


def read_table(sheet: Sheet, experiment_of: Callable[[str | None, Place], Experiment]) -> Table:
    """`experiment_of` takes what a row gives as its experiment, if the file has such a column."""
    (number, cells), rows = _header(sheet)
    place, (names, units) = (
        Place(sheet.file, number),
        map(list, zip(*map(heading, cells), strict=True)),
    )
    if rows and not any(map(is_numeric, rows[0][1])):  # a row of units
        written = rows.pop(0)[1]
        units = [unit.strip("()[]") for unit in written] + units[len(written) :]
    limits.check(len(rows) * len(cells), limits.RECORDED_POINTS, "points", place, "Use fewer.")
    groups: dict[str | None, list[Line]] = {}
    for line, row in rows:
        if any(row[len(cells) :]):
            mend = "With decimal commas, separate the cells by semicolons."
            raise InputError(Place(sheet.file, line), "this row is longer than the header", mend)
        row += [""] * (len(cells) - len(row))
        label = row[names.index("experiment")] if "experiment" in names else None
        groups.setdefault(label, []).append((line, row))
    table = Table({}, [], Counter())
    for label, own in groups.items():
        experiment = experiment_of(label, Place(sheet.file, own[0][0]))
        table.readings[experiment.name] = _readings(sheet, place, cells, own, experiment, table)
    if not table.readings:
        raise InputError(place, "the file holds no values", "Write a row for each time.")
    if given := [f"{name} in {u}" for name, u in zip(names, units, strict=False) if name and u]:
        table.notes.append(f"The file's units are taken as the model's: {', '.join(given[:4])}.")
    return table


def _header(sheet: Sheet) -> tuple[Line, list[Line]]:
    for delimiter in DELIMITERS:
        head = list(sheet.lines(delimiter, 200_000))
        for k, (number, cells) in enumerate(head):
            times = [c for c, cell in enumerate(cells) if re.fullmatch(_TIME, heading(cell)[0])]
            below = [row[c] for _, row in head[k + 1 : k + 4] for c in times if c < len(row)]
            # A title may have the word "time" in it, but has no numbers below that word.
            if times and sum(map(bool, cells)) > 1 and (not below or any(map(is_numeric, below))):
                return (number, cells), [row for row in sheet.lines(delimiter) if row[0] > number]
    raise InputError(
        Place(sheet.file),
        "there is no header that names the columns",
        "Tracks need `track`, `x`, and `frame` or `t`; densities and time courses need `t` and "
        "the outputs. `sidi simulate MODEL --measured` writes an example.",
    )


def _readings(
    sheet: Sheet,
    place: Place,
    header: Sequence[str],
    rows: Sequence[Line],
    experiment: Experiment,
    table: Table,
) -> Readings:
    lines, names = [line for line, _ in rows], [heading(cell)[0] for cell in header]
    outputs = {
        k: y for k, cell in enumerate(header) if (y := _output(cell, experiment)) is not None
    }

    def column(k: int) -> Array:
        return sheet.numbers([row[k] for _, row in rows], lines)

    def find(pattern: str) -> int | None:
        return next(
            (k for k, x in enumerate(names) if re.fullmatch(pattern, x) and k not in outputs), None
        )

    when, where = find(_TIME), find(_POSITION)
    if when is None:
        raise InputError(place, "an output has the name of the time column", "Rename the output.")
    has_points = bool(experiment.profile) and not (experiment.sampler and experiment.sampler.radius)
    others = [
        k
        for k, name in enumerate(names)
        if k not in (when, where, *outputs) and not re.fullmatch(_LABEL, name)
        if not all(is_missing(row[k]) for _, row in rows)
    ]
    t, zeros = column(when), np.zeros(len(rows))
    if has_points and where is None:
        spots = {k: re.sub(r"^[xr] ?[=:] ?", "", names[k]) for k in others}
        if not spots or not all(map(is_numeric, spots.values())) or len(experiment.outputs) > 1:
            raise InputError(
                place,
                "the table gives no positions, and the model is in space",
                "Add a column `x`, or for one output a column for each position. For a mean, as "
                "in FRAP, give `measurement.density.region`.",
            )
        at = sheet.numbers([*spots.values()], [place.line or 0] * len(spots))
        parts = [
            Readings(t, zeros + x, zeros.astype(int), column(k))
            for k, x in zip(spots, at, strict=True)
        ]
    else:
        x = zeros if where is None else column(where)
        if not has_points and np.nan_to_num(x).any():
            problem = "the table has positions, and the model is well mixed or has a `region`"
            raise InputError(place, problem, "Remove the column, or give the model a profile.")
        outputs = outputs or _unnamed(place, header, others, experiment, table)
        parts = [
            Readings(t, x if has_points else zeros, (zeros + y).astype(int), column(k))
            for k, y in outputs.items()
        ]
    for k in np.flatnonzero(t < 0)[:1]:
        mend = "Count time from the start, such as the dose or the bleach, and remove earlier rows."
        raise InputError(Place(sheet.file, lines[k]), "a time is negative", mend)
    found = Readings.joined(parts)
    kept = ~np.isnan(found.t + found.x + found.value)
    table.left_out["missing values"] += int((~kept).sum())
    return Readings(*(values[kept] for values in vars(found).values()))


def _output(cell: str, experiment: Experiment) -> int | None:
    """The output that a column holds, alone or as a replicate: y, y_2, y.1 or `y rep 2`."""
    outputs, name = list(experiment.outputs), heading(cell)[0]
    for text in (cell, cell.removeprefix("'"), re.sub(r"\s*[(\[].*", "", cell)):
        if text in outputs:
            return outputs.index(text)
    for suffix in ("", rf"[ _.#-]*{_REPLICATE}?[ _.#-]*\d+"):
        for index, output in enumerate(outputs):
            # Beside the outputs y1 and y2, y12 is no replicate of y1.
            is_clear = not output[-1].isdigit() or not name[len(output) :][:1].isdigit()
            if is_clear and re.fullmatch(re.escape(keyword(output)) + suffix, name):
                return index
    return None


def _unnamed(
    place: Place, header: Sequence[str], others: list[int], experiment: Experiment, table: Table
) -> dict[int, int]:
    """No column is named like an output. A sole output takes one column, or numbered ones."""
    stems = {re.sub(r"[ _.#-]*\d+$", "", heading(header[k])[0]) for k in others}
    if len(stems) != 1 or len(experiment.outputs) > 1:
        wanted = ", ".join(map(quoted, experiment.outputs))
        mend = "Name each column like its output; replicates like y_1 and y_2."
        raise InputError(place, f"no column is named like an output of the model: {wanted}", mend)
    which = quoted(header[others[0]]) + f" and {len(others) - 1} more" * (len(others) > 1)
    table.notes.append(f"The column {which} holds {next(iter(experiment.outputs))}.")
    return dict.fromkeys(others, 0)
