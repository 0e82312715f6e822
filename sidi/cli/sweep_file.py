"""The file of a sweep. It grows by whole rows, so that `--resume` can complete it."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

from sidi.cli import files
from sidi.cli.session import Session
from sidi.errors import InputError, Place

if TYPE_CHECKING:
    from sidi.model.case import Start
    from sidi.output.records import Record
    from sidi.studies.sweep import Sweep


class Tally:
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


def finished_rows(s: Session, plan: Sweep, starts: Iterable[Start], tally: Tally) -> int:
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


def write_rows(s: Session, lines: Iterator[str], kept: int) -> None:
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
