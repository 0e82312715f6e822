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
from sidi.files.data.cells import Column, censored, column_of, find_column, with_limit
from sidi.files.data.columns import UnusedColumns, unit_of
from sidi.files.data.events import EventColumns
from sidi.files.data.groups import Group
from sidi.files.spreadsheet import DELIMITERS, Chunk, Line, Sheet, heading, is_missing, is_numeric
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.observations import Readings
from sidi.model.experiments.table_keys import TableKeys
from sidi.model.expressions.spelling import keyword

_TIME = r"(t|times?)([ _](s|ms|sec|min|h|hr|hours?|d|days?))?( ?[\\/] ?[xr])?"
_POSITION = r"x|r|position|radius|distance"
_GROUP = r"id|(subject|patient|animal|cell|well)([ _]?(id|no|nr))?"
_VALUE = r"dv|value|y|conc|concentration|measurement|observation"
_REPLICATE = r"(rep|replicate|repeat|run|trial|cell|subject|sample|well|roi)"
_SURE_REPLICATE = _REPLICATE.replace("|roi", "")  # a region may be a cell, or the background
_LABEL = rf"id|index|unnamed.*|state .*|{_SURE_REPLICATE}([ _]?(id|no|nr))?|"
_POOLED = (
    "The fit takes no account of it. If it tells experiments apart, name it under "
    "`table.conditions`, or each row's experiment in a column `experiment`; if it tells outputs "
    "apart, write their names in it; if it does not matter, list it under `table.ignore`."
)


@dataclass(frozen=True)
class Table:
    groups: dict[tuple[str, str], Group] = field(default_factory=dict)  # by experiment and label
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
    formulas: dict[int, Column] = field(default_factory=dict)  # by output
    long: tuple[int, int] | None = None  # the columns of an output's name, and of its value
    flag: int | None = None  # the column that marks censored values

    @property
    def used(self) -> list[int | None]:
        inner = (k for column in self.formulas.values() for k in column.used.values())
        return [self.time, self.position, self.flag, *self.values, *inner, *(self.long or ())]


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
    events, layouts, count = EventColumns(sheet, names, keys.doses), dict[str | None, _Layout](), 0
    group = next((k for k, name in enumerate(names) if re.fullmatch(_GROUP, name)), None)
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
                layouts[own] = _layout(place, cells, others, part, experiment, table, keys, sheet)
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
    table.warnings.extend([*events.warnings(), *unused.warnings(_POOLED, _LABEL)])
    table.notes.extend(f"{note[:-1]}; their rows are pooled." for note in unused.notes(_LABEL))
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
            times = [c for c, cell in enumerate(cells) if re.fullmatch(_TIME, heading(cell)[0])]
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


def _layout(
    place: Place,
    header: Sequence[str],
    taken: Collection[int | None],
    rows: Chunk,
    experiment: Experiment,
    table: Table,
    keys: TableKeys,
    sheet: Sheet,
) -> _Layout:
    names = [heading(cell)[0] for cell in header]
    own = {
        y: Column(header, keys.outputs[x], place, "outputs")
        for y, x in enumerate(experiment.outputs)
        if x in keys.outputs
    }
    taken = [*taken, *(k for column in own.values() for k in column.used.values())]
    named = {k: _output(cell, experiment) for k, cell in enumerate(header) if k not in taken}
    outputs = {k: y for k, y in named.items() if y is not None and y not in own}
    plain = {column.used[column.text]: y for y, column in own.items() if column.tree is None}
    formulas = {y: column for y, column in own.items() if column.tree is not None}
    if len(plain) + len(formulas) < len(own):
        mend = "Leave out `table.outputs`, and write each row's output in a column of its own."
        raise InputError(place, "`table.outputs` gives two outputs one column", mend)
    outputs |= plain

    def find(pattern: str) -> int | None:
        return next(
            (k for k, x in enumerate(names) if re.fullmatch(pattern, x) and k not in outputs), None
        )

    when, where = find_column(header, keys.time) if keys.time else find(_TIME), find(_POSITION)
    flag = find("cens|blq|bql|bloq")
    if when is None:
        raise InputError(place, "an output has the name of the time column", "Rename the output.")
    has_points = bool(experiment.profile) and not (
        experiment.detector and experiment.detector.radius
    )
    others = [
        k
        for k, name in enumerate(names)
        if k not in (when, where, flag, *outputs, *taken) and not re.fullmatch(_LABEL, name)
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
    label = next(
        (k for k in others if any(_named(c, experiment) is not None for c in {*rows.columns[k]})),
        None,
    )
    rest = [*outputs] if outputs else [k for k in others if k != label]
    rest = (rest[1:] and [k for k in rest if re.fullmatch(_VALUE, names[k])]) or rest
    if label is not None and len(rest) == 1 and not formulas:
        return _Layout(when, where, {}, has_points, long=(label, rest[0]), flag=flag)
    if not outputs and not formulas:
        sole = [k for k in others if names[k] == "dv"]
        outputs = _unnamed(place, header, sole or others, experiment, table)
    return _Layout(
        when, where, {k: (y, None) for k, y in outputs.items()}, has_points, formulas, flag=flag
    )


def _named(cell: str, experiment: Experiment) -> int | None:
    """The output that a cell of the long layout names."""
    for outputs, wanted in (
        ([*experiment.outputs], cell),
        ([*map(keyword, experiment.outputs)], keyword(cell)),
    ):
        if wanted in outputs:
            return outputs.index(wanted)
    return None


def _units(layout: _Layout, units: Sequence[str], experiment: Experiment) -> dict[str, str]:
    outputs = list(experiment.outputs)
    columns = {outputs[y]: k for k, (y, x) in layout.values.items() if x is None}
    named = {"times": layout.time, "positions": layout.position, **columns}
    return {what: units[k] for what, k in named.items() if k is not None}


def _readings(
    sheet: Sheet,
    rows: Chunk,
    layout: _Layout,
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
        return with_limit(sheet, own, is_below | (marks == 1), rows.lines, limit), is_below | (
            marks == 1
        )

    parts = [
        (x + (at or 0), np.full(len(t), y), *values(k)) for k, (y, at) in layout.values.items()
    ]
    for y, formula in layout.formulas.items():
        parts.append((x, np.full(len(t), y), formula.numbers(sheet, rows), marks == 1))
    if layout.long:
        cells = rows.columns[layout.long[0]]
        index = {cell: _named(cell, experiment) for cell in dict.fromkeys(cells)}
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
    return found.where(kept & is_known), np.tile(np.array(rows.lines, int), len(parts))[
        kept & is_known
    ]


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
        mend = (
            "Name each column like its output (replicates like y_1 and y_2), or under "
            "`table.outputs`; or write each row's output in a column."
        )
        raise InputError(place, f"no column is named like an output of the model: {wanted}", mend)
    which = quoted(header[others[0]]) + f" and {len(others) - 1} more" * (len(others) > 1)
    table.notes.append(f"The column {which} holds {next(iter(experiment.outputs))}.")
    if others[1:] and not re.fullmatch(_SURE_REPLICATE, stems.pop()):
        output = next(iter(experiment.outputs))
        table.warnings.append(
            f"{place.file}: the columns {', '.join(quoted(header[k]) for k in others[:8])} are all "
            f"taken for replicates of {output}. If they measure different things, such as a spot "
            f"and its background, give the formula for {output} under `table.outputs`; if not, "
            f"name them {output}_1, {output}_2 and so on."
        )
    return dict.fromkeys(others, 0)
