"""NONMEM's columns for rows that are no observations: doses, other events, and missing values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np

from sidi import limits
from sidi.errors import InputError, Place, quoted
from sidi.files.data.cells import exact
from sidi.files.spreadsheet import Chunk, Sheet, is_missing
from sidi.model.experiments.doses import Dose
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.inputs import used_inputs

_COLUMNS = ("amt", "evid", "mdv")
_OF_DOSES = ("addl", "ii", "rate", "ss", "dur", "tinf")


class EventColumns:
    """Such rows are left out and counted. `doses` has those of each group, with their lines."""

    def __init__(self, sheet: Sheet, names: Sequence[str], into: Mapping[str | None, int]) -> None:
        wanted = (*_COLUMNS, *_OF_DOSES * ("amt" in names))
        self.sheet, self.columns = sheet, {x: names.index(x) for x in wanted if x in names}
        self.into, self.compartment = into, names.index("cmt") if "cmt" in names else None
        self.doses: dict[tuple[str, str], list[tuple[Dose, float]]] = {}
        self._unplaced, self._labels, self._advice = set[float](), set[str](), ""
        if into and "amt" not in names:
            self._refuse(
                None, "`table.doses` is given, and there is no column AMT", "Name the doses so."
            )

    def _refuse(self, line: int | None, problem: str, mend: str) -> NoReturn:
        raise InputError(Place(self.sheet.file, line), problem, mend)

    def observations(
        self,
        rows: Chunk,
        time: int,
        group: int | None,
        experiment: Experiment,
        left_out: Counter[str],
    ) -> Chunk:
        if not self.columns:
            return rows
        own = dict.fromkeys((*_COLUMNS, *_OF_DOSES), np.zeros(len(rows.lines)))
        for name, k in self.columns.items():
            own[name] = np.nan_to_num(self.sheet.numbers(rows.columns[k], rows.lines))
        own["t"] = self.sheet.numbers(rows.columns[time], rows.lines)
        amount, event, missing = (own[x] for x in _COLUMNS)
        for k in np.flatnonzero(event > 2)[:1].tolist():
            problem = f"EVID {event[k]:g} resets the system, which sidi cannot do"
            self._refuse(
                rows.lines[k], problem, "Give each period an ID of its own, with its times from 0."
            )
        for k in np.flatnonzero(amount != 0).tolist():
            row, line = {name: float(column[k]) for name, column in own.items()}, rows.lines[k]
            if not self.into:
                self._without_state(row, line, experiment)
                continue
            state = self._state(
                "" if self.compartment is None else rows.columns[self.compartment][k], line
            )
            doses = self.doses.setdefault(
                (experiment.name, "" if group is None else rows.columns[group][k]), []
            )
            first, *further = self._doses(row, state, line)
            doses += [(first, line), *((dose, np.inf) for dose in further)]
            limits.check(
                len(doses), limits.DOSES, "doses", Place(self.sheet.file, line), "Use fewer."
            )
        is_event = (amount != 0) | (event != 0)
        left_out["rows of doses or other events"] += int(is_event.sum())
        left_out["rows with MDV 1"] += int((~is_event & (missing != 0)).sum())
        return rows.where(~is_event & (missing == 0))

    def _without_state(self, row: Mapping[str, float], line: int, experiment: Experiment) -> None:
        is_dosed = experiment.doses or used_inputs(experiment)
        if (row["t"] > 0 or any(row[x] for x in _OF_DOSES)) and not is_dosed:
            problem = "AMT gives a dose that is not all at time 0, and it has no state to go into"
            self._refuse(line, problem, _mend(experiment))
        self._unplaced.add(row["amt"])
        self._advice = _mend(experiment)

    def _state(self, label: str, line: int) -> int:
        label = label.removesuffix(".0")
        if None in self.into:
            self._labels.update([label] * (not is_missing(label)))
            if len(self._labels) > 1:
                self._refuse(
                    line,
                    "CMT differs between the doses",
                    "Give each its state, like doses: {1: depot, 2: center}.",
                )
            return self.into[None]
        if label not in self.into:
            problem = (
                f"`table.doses` has no state for CMT {quoted(label)}"
                if label
                else "this dose has no CMT"
            )
            self._refuse(line, problem, "Give each dose a CMT, and each CMT a state.")
        return self.into[label]

    def _doses(self, row: Mapping[str, float], state: int, line: int) -> list[Dose]:
        lasts = max(row["dur"], row["tinf"])
        for is_wrong, problem, mend in (
            (
                row["ss"],
                "SS asks for a steady state of dosing, which sidi cannot do",
                "List enough earlier doses, with ADDL and II.",
            ),
            (
                row["rate"] < 0,
                f"RATE {row['rate']:g} asks for a modelled infusion, which sidi cannot do",
                "Give its rate.",
            ),
            (np.isnan(row["t"]), "this dose has no time", "Give it one."),
            (
                min(row["amt"], row["dur"], row["tinf"]) < 0,
                "a dose or its duration is negative",
                "Correct it.",
            ),
            (
                row["evid"] == 2,
                "EVID 2 is no dose, and this row has an AMT",
                "Write EVID 1, or empty AMT.",
            ),
            (
                row["addl"] % 1 or not 0 <= row["addl"] < limits.DOSES,
                f"ADDL is a whole number below {limits.DOSES:,}",
                "Correct it.",
            ),
            (
                row["addl"] and row["ii"] <= 0,
                "ADDL has no II",
                "Give the time between the doses as II.",
            ),
            (
                lasts and row["rate"] and abs(lasts * row["rate"] / row["amt"] - 1) > 0.01,
                "RATE and the duration disagree",
                "Keep one.",
            ),
        ):
            if is_wrong:
                self._refuse(line, problem, mend)
        duration = exact(row["amt"]) / exact(row["rate"]) if row["rate"] else exact(lasts)
        dose = Dose(exact(row["t"]), state, exact(row["amt"]), duration)
        return [*dose.repeated(exact(row["ii"]), int(row["addl"]) + 1)]

    def warnings(self) -> list[str]:
        if not self._unplaced:
            return []
        amounts = ", ".join(f"{amount:g}" for amount in sorted(self._unplaced)[:6])
        return [
            f"{self.sheet.file}: the doses in the column AMT ({amounts}) have no state to go "
            f"into, and are not applied. The fit is right only if the model's start and inputs "
            f"are those doses. {self._advice}"
        ]


def _mend(experiment: Experiment) -> str:
    state = experiment.dynamics.states[0]
    return (
        f"To apply them, name their state, like table: {{doses: {state}}}, and take them out of "
        f"`initial`."
    )
