"""Readings from a table: long (a row for each time and place), or wide (a row for each time)."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sidi import limits
from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place, quoted
from sidi.files.data.cells import Column, censored, column_of, find_column, with_limit
from sidi.files.data.columns import UnusedColumns, unit_of
from sidi.files.data.events import EventColumns
from sidi.files.data.groups import Group
from sidi.files.data.layouts import LABEL, TIME, Layout, Remarks, find_layout, output_named
from sidi.files.spreadsheet import DELIMITERS, Chunk, Line, Sheet, heading, is_missing, is_numeric
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.observations import Readings
from sidi.model.experiments.table_keys import TableKeys

_GROUP = r"id|(subject|patient|animal|cell|well)([ _]?(id|no|nr))?"
_POOLED = (
    "The fit takes no account of that. If a column tells experiments apart, name it under "
    "`table.conditions`, or each row's experiment in a column `experiment`; if it tells outputs "
    "apart, write their names in it; if it does not matter, list it under `table.ignore`."
)


@dataclass(frozen=True)
class Table(Remarks):
    groups: dict[tuple[str, str], Group] = field(default_factory=dict)  # by experiment and label
    units: dict[str, str] = field(default_factory=dict)  # of "times", "positions" and the outputs
    left_out: Counter[str] = field(default_factory=Counter)


def read_table(
    sheet: Sheet,
    experiment_of: Callable[[str | None, Place], Experiment],
    keys: TableKeys,
    needs_groups: bool = False,
) -> Table:
    """The readings of a table.

    `experiment_of` takes what a row gives as its experiment, if the file has such a column.
    """
    (number, cells), rows = _header(sheet, keys.time)
    place, names, table = Place(sheet.file, number), [heading(cell)[0] for cell in cells], Table()
    units, first = [*map(unit_of, cells)], [*itertools.islice(rows, 1)]
    if first and not any(map(is_numeric, written := first[0][1])):  # a row of units
        units, first = [unit.strip("()[]") for unit in written] + units[len(written) :], []
    label = names.index("experiment") if "experiment" in names else None
    events, layouts, count = EventColumns(sheet, names, keys.doses), dict[str | None, Layout](), 0
    read = [
        k for x in keys.outputs.values() for k in Column(cells, x, place, "outputs").used.values()
    ]
    group = next(
        (k for k, x in enumerate(names) if re.fullmatch(_GROUP, x) and k not in read), None
    )
    group = group if needs_groups or keys.doses or keys.conditions or keys.normalise else None
    group = column_of(cells, keys.group, place, "group") if keys.group else group
    conditions = {
        x: Column(cells, text, place, "conditions") for x, text in keys.conditions.items()
    }
    taken = [*events.columns.values(), *(k for c in conditions.values() for k in c.used.values())]
    taken += [k for name in keys.ignore if (k := find_column(cells, name)) is not None]
    taken += [] if group is None else [group]
    unused = UnusedColumns(sheet.file, cells, taken)
    for chunk in sheet.chunks(itertools.chain(first, rows), len(cells)):
        for own, part in _split(chunk, label):
            experiment = experiment_of(own, Place(sheet.file, part.lines[0]))
            if own not in layouts:
                others = [*taken, label, events.compartment]
                layouts[own] = find_layout(
                    place, cells, others, part, experiment, table, keys, sheet
                )
                table.units.update(_units(layouts[own], units, experiment))
            for name, some in _split(part, group):
                if name is not None and is_missing(name):
                    raise InputError(
                        Place(sheet.file, some.lines[0]),
                        "this row has no group",
                        "Fill in its cell.",
                    )
                found = table.groups.setdefault((experiment.name, name or ""), Group())
                for condition, column in conditions.items():
                    found.note(condition, column.numbers(sheet, some), some.lines, sheet.file)
                some = events.observations(
                    some, layouts[own].time, group, experiment, table.left_out
                )
                unused.see(some.columns)
                readings, lines = _readings(
                    sheet, some, layouts[own], table, experiment, keys.limit
                )
                found.parts.append(readings)
                found.lines.append(lines)
                count += len(lines)
            limits.check(count, limits.RECORDED_POINTS, "values", Place(sheet.file), "Use fewer.")
            limits.check(
                len(table.groups), limits.GROUPS, "groups", Place(sheet.file), "Use fewer."
            )
    if not table.groups:
        raise InputError(place, "the file holds no values", "Write a row for each time.")
    for key, doses in events.doses.items():
        table.groups[key].doses = doses
    unused.use([label, *(k for own in layouts.values() for k in own.used)])
    table.warnings.extend([*events.warnings(), *unused.warnings(_POOLED, LABEL)])
    table.notes.extend(f"{note[:-1]}; their rows are pooled." for note in unused.notes(LABEL))
    if given := [f"{name} in {u}" for name, u in zip(names, units, strict=False) if name and u]:
        table.notes.append(f"The file's units are taken as the model's: {', '.join(given[:4])}.")
    return table


def _split(rows: Chunk, column: int | None) -> Iterator[tuple[str | None, Chunk]]:
    """The rows that have each value of a column."""
    if column is None:
        yield None, rows
        return
    found: dict[str, list[int]] = {}
    for k, cell in enumerate(rows.columns[column]):
        found.setdefault(cell, []).append(k)
    for cell, own in found.items():
        yield cell, Chunk([rows.lines[k] for k in own], [[c[k] for k in own] for c in rows.columns])


def _header(sheet: Sheet, time: str | None) -> tuple[Line, Iterator[Line]]:
    for delimiter in DELIMITERS:
        head = list(sheet.lines(delimiter, 200_000))
        for k, (number, cells) in enumerate(head):
            times = [c for c, cell in enumerate(cells) if re.fullmatch(TIME, heading(cell)[0])]
            if time:
                times = [] if (own := find_column(cells, time)) is None else [own]
            below = [row[c] for _, row in head[k + 1 : k + 4] for c in times if c < len(row)]
            # A title may have the word "time" in it, but has no numbers below that word.
            if times and sum(map(bool, cells)) > 1 and (not below or any(map(is_numeric, below))):
                return (number, cells), (row for row in sheet.lines(delimiter) if row[0] > number)
    if time:
        problem = f"there is no column {quoted(time)}, which `table.time` names"
        raise InputError(Place(sheet.file), problem, "Write its name as the header does.")
    raise InputError(
        Place(sheet.file),
        "there is no header that names the columns",
        "Tracks need `track`, `x`, and `frame` or `t`; densities and time courses need `t` and "
        "the outputs. `sidi simulate MODEL --measured` writes an example.",
    )


def _units(layout: Layout, units: Sequence[str], experiment: Experiment) -> dict[str, str]:
    outputs = list(experiment.outputs)
    columns = {outputs[y]: k for k, (y, x) in layout.values.items() if x is None}
    named = {"times": layout.time, "positions": layout.position, **columns}
    return {what: units[k] for what, k in named.items() if k is not None}


def _readings(
    sheet: Sheet,
    rows: Chunk,
    layout: Layout,
    table: Table,
    experiment: Experiment,
    limit: float | None,
) -> tuple[Readings, Array]:
    """The readings of some rows, and the line of each."""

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
    marks = np.zeros(len(t)) if layout.flag is None else np.nan_to_num(column(layout.flag))
    for k in np.flatnonzero((marks != 0) & (marks != 1))[:1]:
        problem = f"the mark {marks[k]:g} is no censoring from below, the only kind that sidi has"
        raise InputError(
            Place(sheet.file, rows.lines[k]), problem, "Write 1 or 0, or remove the row."
        )

    def values(k: int) -> tuple[Array, Array]:
        own, is_below = censored(sheet, rows.columns[k], rows.lines, limit)
        # A marked row holds its limit, unless that is given, or the cell has a 0 for it.
        own = np.where((marks == 1) & ~is_below & ((own == 0) | (limit is not None)), np.nan, own)
        is_below |= marks == 1
        return with_limit(sheet, own, is_below, rows.lines, limit), is_below

    parts = [
        (x + (at or 0), np.full(len(t), y), *values(k)) for k, (y, at) in layout.values.items()
    ]
    for y, formula in layout.formulas.items():
        parts.append((x, np.full(len(t), y), formula.numbers(sheet, rows), marks == 1))
    if layout.long:
        cells = rows.columns[layout.long[0]]
        index = {cell: output_named(cell, experiment) for cell in dict.fromkeys(cells)}
        output = np.array([-1 if index[cell] is None else index[cell] for cell in cells], int)
        parts.append((x, output, *values(layout.long[1])))
        for cell in (cell for cell, y in index.items() if y is None):
            table.warnings.append(
                f"{sheet.file}: the rows of {quoted(cell)} are left out: the model has no such "
                f"output."
            )
    found = Readings(np.tile(t, len(parts)), *map(np.concatenate, zip(*parts, strict=True)))
    kept, is_known = ~np.isnan(found.t + found.x + found.value), found.output >= 0
    table.left_out["missing values"] += int((~kept & is_known).sum())
    table.left_out["values of other outputs"] += int((~is_known).sum())
    lines = np.tile(np.array(rows.lines, int), len(parts))
    return found.where(kept & is_known), lines[kept & is_known]
