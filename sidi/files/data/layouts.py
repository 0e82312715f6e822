"""Which column of a table holds what."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from sidi.errors import InputError, Place, quoted
from sidi.files.data.cells import Column, find_column
from sidi.files.spreadsheet import Chunk, Sheet, heading, is_missing, is_numeric
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.table_keys import TableKeys
from sidi.model.expressions.spelling import keyword

TIME = r"(t|times?)([ _](s|ms|sec|min|h|hr|hours?|d|days?))?( ?[\\/] ?[xr])?"
_POSITION = r"x|r|position|radius|distance"
_VALUE = r"dv|value|y|conc|concentration|measurement|observation"
_REPLICATE = r"(rep|replicate|repeat|run|trial|cell|subject|sample|well|roi)"
_SURE_REPLICATE = _REPLICATE.replace("|roi", "")  # a region may be a cell, or the background
LABEL = rf"id|index|unnamed.*|state .*|{_SURE_REPLICATE}([ _]?(id|no|nr))?|"


@dataclass(frozen=True)
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Layout:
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


def find_layout(
    place: Place,
    header: Sequence[str],
    taken: Collection[int | None],
    rows: Chunk,
    experiment: Experiment,
    remarks: Remarks,
    keys: TableKeys,
    sheet: Sheet,
) -> Layout:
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

    when, where = find_column(header, keys.time) if keys.time else find(TIME), find(_POSITION)
    flag = find("cens|blq|bql|bloq")
    if when is None:
        raise InputError(place, "an output has the name of the time column", "Rename the output.")
    has_points = bool(experiment.profile) and not (
        experiment.detector and experiment.detector.radius
    )
    others = [
        k
        for k, name in enumerate(names)
        if k not in (when, where, flag, *outputs, *taken) and not re.fullmatch(LABEL, name)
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
        return Layout(when, None, {k: (0, x) for k, x in zip(spots, at, strict=True)}, True)
    label = next(
        (
            k
            for k in others
            if any(output_named(c, experiment) is not None for c in {*rows.columns[k]})
        ),
        None,
    )
    rest = [*outputs] if outputs else [k for k in others if k != label]
    rest = (rest[1:] and [k for k in rest if re.fullmatch(_VALUE, names[k])]) or rest
    if label is not None and len(rest) == 1 and not formulas:
        return Layout(when, where, {}, has_points, long=(label, rest[0]), flag=flag)
    if not outputs and not formulas:
        sole = [k for k in others if names[k] == "dv"]
        outputs = _unnamed(place, header, sole or others, experiment, remarks)
    return Layout(
        when, where, {k: (y, None) for k, y in outputs.items()}, has_points, formulas, flag=flag
    )


def output_named(cell: str, experiment: Experiment) -> int | None:
    """The output that a cell of the long layout names."""
    for outputs, wanted in (
        ([*experiment.outputs], cell),
        ([*map(keyword, experiment.outputs)], keyword(cell)),
    ):
        if wanted in outputs:
            return outputs.index(wanted)
    return None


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
    place: Place, header: Sequence[str], others: list[int], experiment: Experiment, remarks: Remarks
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
    remarks.notes.append(f"The column {which} holds {next(iter(experiment.outputs))}.")
    if others[1:] and not re.fullmatch(_SURE_REPLICATE, stems.pop()):
        output = next(iter(experiment.outputs))
        remarks.warnings.append(
            f"{place.file}: the columns {', '.join(quoted(header[k]) for k in others[:8])} are all "
            f"taken for replicates of {output}. If they measure different things, such as a spot "
            f"and its background, give the formula for {output} under `table.outputs`; if not, "
            f"name them {output}_1, {output}_2 and so on."
        )
    return dict.fromkeys(others, 0)
