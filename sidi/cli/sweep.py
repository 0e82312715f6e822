"""The `sweep` command. Its file grows by whole rows, so that `--resume` can complete it."""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from sidi.cli import files
from sidi.cli import options as o
from sidi.cli.session import Session, session
from sidi.errors import InputError, Place

if TYPE_CHECKING:
    from sidi.model.case import Start
    from sidi.model.starts import Grid
    from sidi.output.records import Record
    from sidi.studies.sweep import Sweep


class _Tally:
    """What is remembered of the rows: counts, and for a plot the starts by their answer."""

    def __init__(self, plotting: bool) -> None:
        self.rows = self.unsettled = 0
        self.groups: dict[str, list[list[float]]] | None = {} if plotting else None

    def add(self, row: Record) -> None:
        self.rows += 1
        self.unsettled += not row["complete"]
        if self.groups is not None and len(row["weights"]) == 3:
            if not row["complete"] or not row["counts"]:
                label = "infinitely many" if row["complete"] else "not settled"
            else:
                count = row["counts"]["admissible"]
                label = f"{count} admissible set{'s' * (count != 1)}"
            self.groups.setdefault(label, []).append([float(Fraction(w)) for w in row["weights"]])


def sweep(
    context: Context,
    model: o.Model,
    grid: Annotated[
        int | None, Option("--grid", metavar="N", help="All weights in steps of 1/N.")
    ] = None,
    starts: Annotated[
        list[str] | None, Option("--ic", metavar="WEIGHTS", help="One start. Repeatable.")
    ] = None,
    ics: Annotated[
        str | None, Option("--ics", metavar="FILE", help="A CSV file with a start in each row.")
    ] = None,
    jobs: Annotated[
        int | None, Option("--jobs", metavar="N", help="Processes [default: all cores].")
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Complete the file of -o.")] = False,
    data: o.Data = "density",
    set_name: o.SetName = None,
    params: o.Params = None,
    known: o.Known = None,
    experiment: o.Experiment = None,
    form: Annotated[
        str | None,
        Option(
            "--format",
            metavar="FORMAT",
            help="table, json, jsonl or csv [default: table; for -o, by its extension or jsonl].",
        ),
    ] = None,
    as_json: o.Json = False,
    output: o.Output = None,
    plot: o.Plot = None,
    seed: o.Seed = 0,
    time_limit: Annotated[
        float, Option("--time-limit", metavar="SECONDS", min=0, help="For each start.")
    ] = 60,
    solver: o.Solver = "auto",
) -> None:
    """The equivalents of a set over many starts.

    \b
    Example:
      sidi init three_state | sidi sweep - --grid 10 --plot map.png
      sidi sweep model.yaml --ics starts.csv -o rows.jsonl --resume
    """
    from sidi.model.case import draft
    from sidi.output import records, streams
    from sidi.studies import sweep as study

    with session(context, model, ics) as s:
        if s.output and not s.chosen_format:
            s.form = "jsonl"
        case = draft(s.load(model), set_name, o.assignments(params, "--param"), o.names(known))
        _check(s, case.model.size, resume)
        plan = study.Sweep(case, data, experiment)
        chosen, tally = _starts(s, plan, grid, starts, ics), _Tally(plot is not None)
        kept = _finished(s, plan, chosen, tally) if resume else 0
        s.progress.visible = s.output is not None or not sys.stdout.isatty()
        rows = plan.rows(itertools.islice(chosen, tally.rows, None), jobs, scheduler, s.budget())

        def counted() -> Iterator[Record]:
            for row in rows:
                tally.add(record := records.sweep_row(row))
                s.progress("starts", tally.rows, len(chosen))
                yield record

        with contextlib.closing(rows):
            _write(s, streams.sweep(counted(), s.form, case.model.states, header=not kept), kept)
        if tally.groups:
            from sidi.output.plots.parameters import simplex

            groups = tally.groups
            s.draw(lambda: simplex(case.model.states, groups, case.model.name))
        s.finish(
            [
                f"{tally.unsettled:,} of {tally.rows:,} starts are not settled"
                * bool(tally.unsettled)
            ]
        )


def _check(s: Session, size: int, resume: bool) -> None:
    if s.form not in ("table", "json", "jsonl", "csv"):
        raise InputError(
            Place("--format"), f"a sweep cannot be written as {s.form}", "Use jsonl or csv."
        )
    if resume and (s.output is None or s.form not in ("jsonl", "csv")):
        raise InputError(
            Place("--resume"), "this needs a file of rows", "Add -o rows.jsonl or -o rows.csv."
        )
    if s.plot and size != 3:
        raise InputError(
            Place("--plot"), "only the starts of three states can be mapped", "Leave out --plot."
        )


def _starts(
    s: Session, plan: Sweep, grid: int | None, listed: Sequence[str] | None, path: str | None
) -> Grid | list[Start]:
    from sidi.model.case import read_start
    from sidi.model.starts import Grid, read_starts

    model = plan.case.model
    if (grid is not None) + bool(listed) + (path is not None) != 1:
        mend = "Give just one of --grid 10, --ic (repeated) and --ics FILE."
        raise InputError(Place("sweep"), "a sweep needs one list of starts", mend)
    if grid is not None:
        return Grid(model.size, grid)
    if path is None:
        return [read_start(text, model, Place(f"--ic {text}")) for text in listed or []]
    starts, warnings = read_starts(path, model, model.experiments[plan.index].weights)
    s.warn(warnings)
    return starts


def _finished(s: Session, plan: Sweep, starts: Iterable[Start], tally: _Tally) -> int:
    """Count the whole rows that the file holds, and return their length in bytes."""
    from sidi.output import sheets, streams
    from sidi.studies.sweep import labels

    assert s.output is not None
    if not os.path.isfile(s.output):
        return 0
    states, expected, kept = plan.case.model.states, map(labels, starts), 0
    header = "".join(sheets.lines([sheets.sweep_header(states)] * (s.form == "csv")))
    with files.writing(s.output), open(s.output, "rb") as file:
        for number, raw in enumerate(file, 1):
            line = raw.decode(errors="replace")
            if not line.endswith("\n"):  # cut off in the middle; but is it ours to cut?
                opening = header or '{"schema": 1, "command": "sweep"'
                if number > 1 or opening.startswith(line[: len(opening)]):
                    break
            if not (number == 1 and line == header):
                row = streams.read_sweep_row(line, s.form, len(states))
                if not row or (row["case"], tuple(row["weights"])) != (
                    plan.fingerprint,
                    next(expected, None),
                ):
                    mend = (
                        "Resume with the same model, set, starts and "
                        "format; or choose another file."
                    )
                    raise InputError(
                        Place(s.output, number), "this row is not from the same sweep", mend
                    )
                tally.add(row)
            kept += len(raw)
    return kept


def _write(s: Session, lines: Iterator[str], kept: int) -> None:
    if s.output is None:
        for line in lines:
            s.write([line])
    elif s.form in ("json", "table") or (os.path.exists(s.output) and not os.path.isfile(s.output)):
        s.write(lines)
    else:
        # An old file is cut only once a row is ready, so that a failed start-up loses nothing.
        first = list(itertools.islice(lines, 1 + (s.form == "csv" and not kept)))
        with files.writing(s.output), open(s.output, "ab", buffering=0) as file:
            file.truncate(kept)
            for line in itertools.chain(first, lines):
                file.write(line.encode())
