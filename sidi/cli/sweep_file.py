"""The file of a sweep. It grows by whole rows, so that `--resume` can complete it."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

from sidi.cli import files
from sidi.cli.invocation import Invocation
from sidi.errors import InputError, Place

if TYPE_CHECKING:
    from sidi.model.case import Start
    from sidi.output.records import Record
    from sidi.studies.sweep import Sweep


class Tally:
    """What is remembered of the rows: how many have each answer, and for a plot their weights."""

    def __init__(self, plotting: bool) -> None:
        self.answers: Counter[str] = Counter()
        self.groups: dict[str, list[list[float]]] | None = {} if plotting else None

    @property
    def rows(self) -> int:
        return self.answers.total()

    @property
    def unsettled(self) -> int:
        return self.answers["not settled"]

    def add(self, row: Record) -> None:
        if not row["complete"] or not row["counts"]:
            answer = "infinitely many sets" if row["complete"] else "not settled"
        else:
            count = row["counts"]["admissible"]
            answer = f"{count} admissible set{'s' * (count != 1)}"
        self.answers[answer] += 1
        if self.groups is not None and len(row["weights"]) == 3:
            self.groups.setdefault(answer, []).append([float(Fraction(w)) for w in row["weights"]])

    def summary(self) -> str:
        common = sorted(self.answers.most_common(5))
        parts = [f"{answer}: {count:,}" for answer, count in common]
        return "; ".join(
            [f"{self.rows:,} of {self.rows:,}", *parts, *["..."] * (len(self.answers) > 5)]
        )


def finished_rows(call: Invocation, plan: Sweep, starts: Iterable[Start], tally: Tally) -> int:
    """Count the whole rows that the file holds, and return their length in bytes."""
    from sidi.output import sheets, streams
    from sidi.studies.sweep import labels

    assert call.output is not None
    if not os.path.isfile(call.output):
        return 0
    states, expected, kept = plan.case.model.states, map(labels, starts), 0
    header = "".join(sheets.lines([sheets.sweep_header(states)] * (call.form == "csv")))
    with files.writing(call.output), open(call.output, "rb") as file:
        for number, raw in enumerate(file, 1):
            line = raw.decode(errors="replace")
            if not line.endswith("\n"):  # cut off in the middle; but is it ours to cut?
                opening = header or '{"schema": 1, "command": "sweep"'
                if number > 1 or opening.startswith(line[: len(opening)]):
                    break
            if not (number == 1 and line == header):
                row = streams.read_sweep_row(line, call.form, len(states))
                if not row or (row["case"], tuple(row["weights"])) != (
                    plan.fingerprint,
                    next(expected, None),
                ):
                    mend = (
                        "Resume with the same model, set, starts and "
                        "format; or choose another file."
                    )
                    raise InputError(
                        Place(call.output, number), "this row is not from the same sweep", mend
                    )
                tally.add(row)
            kept += len(raw)
    return kept


def write_rows(call: Invocation, lines: Iterator[str], kept: int) -> None:
    if call.output is None:
        for line in lines:
            call.write([line])
    elif call.form in ("json", "table") or files.is_device(call.output):
        call.write(lines)
    else:
        # An old file is cut only once a row is ready, so that a failed start-up loses nothing.
        first = list(itertools.islice(lines, 1))
        with files.writing(call.output), open(call.output, "ab", buffering=0) as file:
            file.truncate(kept)
            for line in itertools.chain(first, lines):
                file.write(line.encode())
