"""NONMEM's columns for rows that are no observations: doses, other events, and missing values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sidi.errors import InputError, Place
from sidi.files.spreadsheet import Chunk, Sheet
from sidi.model.experiments.experiment import Experiment

_COLUMNS = ("amt", "evid", "mdv")
_OF_DOSES = ("addl", "ii", "rate", "ss")


class EventColumns:
    """Such rows are left out and counted. sidi does not give a table's doses to the model."""

    def __init__(self, sheet: Sheet, names: Sequence[str]) -> None:
        wanted = (*_COLUMNS, *_OF_DOSES * ("amt" in names))
        self.sheet, self.columns = sheet, {x: names.index(x) for x in wanted if x in names}
        self.doses: set[float] = set()

    def observations(
        self, rows: Chunk, time: int, experiment: Experiment, left_out: Counter[str]
    ) -> Chunk:
        if not self.columns:
            return rows
        own = {
            x: np.nan_to_num(self.sheet.numbers(rows.columns[k], rows.lines))
            for x, k in self.columns.items()
        }
        amount, event, missing = (own.get(x, np.zeros(len(rows.lines))) for x in _COLUMNS)
        t = self.sheet.numbers(rows.columns[time], rows.lines)
        for k in np.flatnonzero(event > 2)[:1]:
            problem = f"EVID {event[k]:g} resets the system, which sidi cannot do"
            mend = "Give each period an experiment of its own, with its times from 0."
            raise InputError(Place(self.sheet.file, rows.lines[k]), problem, mend)
        is_spread = np.any([t > 0, *(own[x] != 0 for x in _OF_DOSES if x in own)], axis=0)
        for k in np.flatnonzero((amount != 0) & is_spread)[: not experiment.drives]:
            raise InputError(
                Place(self.sheet.file, rows.lines[k]),
                "AMT gives a dose that is not all at time 0, and it has no state to go into",
                "Write such doses in the model, as a source with an input like "
                "u: 1000*step(t - 12)*step(12.1 - t), which gives 100 at t = 12.",
            )
        self.doses.update(amount[amount != 0])
        is_event = (amount != 0) | (event != 0)
        left_out["rows of doses or other events"] += int(is_event.sum())
        left_out["rows with MDV 1"] += int((~is_event & (missing != 0)).sum())
        return rows.where(~is_event & (missing == 0))

    def warnings(self) -> list[str]:
        amounts = ", ".join(f"{amount:g}" for amount in sorted(self.doses)[:6])
        return [
            f"{self.sheet.file}: the doses in the column AMT ({amounts}) have no state to go "
            f"into, and are not applied. The fit is right only if the model's start and inputs "
            f"are those doses."
        ] * bool(self.doses)
