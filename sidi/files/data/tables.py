"""Readings from a table: long (a row for each time and place), or wide (a row for each time)."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sidi import limits
from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place, quoted
from sidi.files.data.columns import UnusedColumns, unit_of
from sidi.files.data.events import EventColumns
from sidi.files.spreadsheet import DELIMITERS, Chunk, Line, Sheet, heading, is_missing, is_numeric
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.observations import Readings
from sidi.model.expressions.spelling import keyword

_TIME = r"(t|times?)([ _](s|ms|sec|min|h|hr|hours?|d|days?))?( ?[\\/] ?[xr])?"
_POSITION = r"x|r|position|radius|distance"
_REPLICATE = r"(rep|replicate|repeat|run|trial|cell|subject|sample|well|roi)"
_SURE_REPLICATE = _REPLICATE.replace("|roi", "")  # a region may be a cell, or the background
_LABEL = rf"id|index|unnamed.*|state .*|{_SURE_REPLICATE}([ _]?(id|no|nr))?|"
_POOLED = (
    "All rows are fitted as replicates of one experiment. If it tells experiments or outputs "
    "apart, name each row's experiment in a column `experiment`, and give each output a column; "
    "if not, remove it."
)


@dataclass(frozen=True)
class Table:
    readings: dict[str, list[Readings]] = field(default_factory=dict)  # by experiment
    units: dict[str, str] = field(default_factory=dict)  # of "times", "positions" and the outputs
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class _Layout:
    """Which column holds what, for one experiment."""

    time: int
    position: int | None
    values: dict[int, tuple[int, float | None]]  # the output, and the position if the header has it
    has_points: bool


def read_table(sheet: Sheet, experiment_of: Callable[[str | None, Place], Experiment]) -> Table:
    """The readings of a table.

    `experiment_of` takes what a row gives as its experiment, if the file has such a column.
    """
    (number, cells), rows = _header(sheet)
    place, names, table = Place(sheet.file, number), [heading(cell)[0] for cell in cells], Table()
    units, first = [*map(unit_of, cells)], [*itertools.islice(rows, 1)]
    if first and not any(map(is_numeric, written := first[0][1])):  # a row of units
        units, first = [unit.strip("()[]") for unit in written] + units[len(written) :], []
    label = names.index("experiment") if "experiment" in names else None
    events, layouts, count = EventColumns(sheet, names), dict[str | None, _Layout](), 0
    unused = UnusedColumns(sheet.file, cells, events.columns.values())
    for chunk in sheet.chunks(itertools.chain(first, rows), len(cells)):
        labels = [None] if label is None else dict.fromkeys(chunk.columns[label])
        for own in labels:
            part = chunk if label is None else chunk.where(x == own for x in chunk.columns[label])
            experiment = experiment_of(own, Place(sheet.file, part.lines[0]))
            if own not in layouts:
                taken = [*events.columns.values(), label]
                layouts[own] = _layout(sheet, place, cells, taken, part, experiment, table)
                table.units.update(_units(layouts[own], units, experiment))
            part = events.observations(part, layouts[own].time, experiment, table.left_out)
            unused.see(part.columns)
            found = _readings(sheet, part, layouts[own], table)
            table.readings.setdefault(experiment.name, []).append(found)
            count += len(found.t)
            limits.check(count, limits.RECORDED_POINTS, "values", Place(sheet.file), "Use fewer.")
    if not table.readings:
        raise InputError(place, "the file holds no values", "Write a row for each time.")
    unused.use(k for own in layouts.values() for k in (own.time, own.position, label, *own.values))
    table.warnings.extend([*events.warnings(), *unused.warnings(_POOLED, _LABEL)])
    table.notes.extend(f"{note[:-1]}; their rows are pooled." for note in unused.notes(_LABEL))
    if given := [f"{name} in {u}" for name, u in zip(names, units, strict=False) if name and u]:
        table.notes.append(f"The file's units are taken as the model's: {', '.join(given[:4])}.")
    return table


def _header(sheet: Sheet) -> tuple[Line, Iterator[Line]]:
    for delimiter in DELIMITERS:
        head = list(sheet.lines(delimiter, 200_000))
        for k, (number, cells) in enumerate(head):
            times = [c for c, cell in enumerate(cells) if re.fullmatch(_TIME, heading(cell)[0])]
            below = [row[c] for _, row in head[k + 1 : k + 4] for c in times if c < len(row)]
            # A title may have the word "time" in it, but has no numbers below that word.
            if times and sum(map(bool, cells)) > 1 and (not below or any(map(is_numeric, below))):
                return (number, cells), (row for row in sheet.lines(delimiter) if row[0] > number)
    raise InputError(
        Place(sheet.file),
        "there is no header that names the columns",
        "Tracks need `track`, `x`, and `frame` or `t`; densities and time courses need `t` and "
        "the outputs. `sidi simulate MODEL --measured` writes an example.",
    )


def _layout(
    sheet: Sheet,
    place: Place,
    header: Sequence[str],
    taken: Collection[int | None],
    rows: Chunk,
    experiment: Experiment,
    table: Table,
) -> _Layout:
    names = [heading(cell)[0] for cell in header]
    outputs = {
        k: y for k, cell in enumerate(header) if (y := _output(cell, experiment)) is not None
    }

    def find(pattern: str) -> int | None:
        return next(
            (k for k, x in enumerate(names) if re.fullmatch(pattern, x) and k not in outputs), None
        )

    when, where = find(_TIME), find(_POSITION)
    if when is None:
        raise InputError(place, "an output has the name of the time column", "Rename the output.")
    has_points = bool(experiment.profile) and not (
        experiment.detector and experiment.detector.radius
    )
    others = [
        k
        for k, name in enumerate(names)
        if k not in (when, where, *outputs, *taken) and not re.fullmatch(_LABEL, name)
        if not all(map(is_missing, rows.columns[k]))
    ]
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
        return _Layout(when, None, {k: (0, x) for k, x in zip(spots, at, strict=True)}, True)
    outputs = outputs or _unnamed(place, header, others, experiment, table)
    return _Layout(when, where, {k: (y, None) for k, y in outputs.items()}, has_points)


def _units(layout: _Layout, units: Sequence[str], experiment: Experiment) -> dict[str, str]:
    outputs = list(experiment.outputs)
    columns = {outputs[y]: k for k, (y, x) in layout.values.items() if x is None}
    named = {"times": layout.time, "positions": layout.position, **columns}
    return {what: units[k] for what, k in named.items() if k is not None}


def _readings(sheet: Sheet, rows: Chunk, layout: _Layout, table: Table) -> Readings:
    def column(k: int) -> Array:
        return sheet.numbers(rows.columns[k], rows.lines)

    t = column(layout.time)
    x = np.zeros(len(t)) if layout.position is None else column(layout.position)
    if not layout.has_points:
        for k in np.flatnonzero(np.nan_to_num(x))[:1]:
            problem = "the table has positions, and the model is well mixed or has a `region`"
            mend = "Remove the column, or give the model a profile."
            raise InputError(Place(sheet.file, rows.lines[k]), problem, mend)
        x = np.zeros(len(t))
    for k in np.flatnonzero(t < 0)[:1]:
        mend = "Count time from the start, such as the dose or the bleach, and remove earlier rows."
        raise InputError(Place(sheet.file, rows.lines[k]), "a time is negative", mend)
    found = Readings.joined(
        [
            Readings(t, x + (at or 0), np.full(len(t), y), column(k))
            for k, (y, at) in layout.values.items()
        ]
    )
    kept = ~np.isnan(found.t + found.x + found.value)
    table.left_out["missing values"] += int((~kept).sum())
    return found.where(kept)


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
    if others[1:] and not re.fullmatch(_SURE_REPLICATE, stems.pop()):
        output = next(iter(experiment.outputs))
        table.warnings.append(
            f"{place.file}: the columns {', '.join(quoted(header[k]) for k in others[:8])} are all "
            f"taken for replicates of {output}. If they measure different things, such as a spot "
            f"and its background, work {output} out from them first; if not, name them {output}_1, "
            f"{output}_2 and so on."
        )
    return dict.fromkeys(others, 0)
