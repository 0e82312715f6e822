"""`estimate --each`: every group of a table, fitted alone."""

from __future__ import annotations

import functools
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sidi.errors import InputError, Place, Unsettled
from sidi.inference.instruments import read_settings
from sidi.model.parameters.case import Case
from sidi.processes.batches import in_order
from sidi.processes.budget import Budget
from sidi.studies.estimate.estimate import TIME_LIMIT, File, fit_recordings, read_recordings
from sidi.studies.estimate.recordings import Recordings
from sidi.studies.estimate.result import Estimates


@dataclass(frozen=True)
class GroupEstimates:
    case: Case
    groups: dict[str, Estimates | str]  # or why there are none
    left_out: dict[str, int]
    notes: tuple[str, ...]
    file_warnings: tuple[str, ...]

    @property
    def fitted(self) -> dict[str, Estimates]:
        return {label: own for label, own in self.groups.items() if not isinstance(own, str)}

    @property
    def warnings(self) -> tuple[str, ...]:
        found: dict[str, list[str]] = {}
        for label, own in self.fitted.items():
            for warning in own.warnings:
                found.setdefault(warning, []).append(label)
        return (
            *self.file_warnings,
            *(f"{_which(labels)}: {text}" for text, labels in found.items()),
        )

    @property
    def unsettled(self) -> str | None:
        found: dict[str, list[str]] = {}
        for label, own in self.groups.items():
            if reason := own if isinstance(own, str) else own.unsettled:
                found.setdefault(reason.rstrip("."), []).append(label)
        return "; ".join(f"{_which(labels)}: {text}" for text, labels in found.items()) or None


def _which(labels: Sequence[str]) -> str:
    more = f", and {len(labels) - 6} more" * (len(labels) > 6)
    return f"Group{'s' * (len(labels) > 1)} {', '.join(labels[:6])}{more}"


def _fit(
    case: Case, budget: Budget, batch: Sequence[Recordings], stop: threading.Event | None
) -> Iterator[Estimates | str]:
    for recordings in batch:
        try:
            yield (
                "called off"
                if stop and stop.is_set()
                else fit_recordings(case, recordings, budget.restarted())
            )
        except (InputError, Unsettled) as error:
            yield str(error)
        except RuntimeError as error:
            yield f"lost to a fault: {str(error).strip().splitlines()[-1]}"


def estimate_each(
    case: Case,
    files: File | Sequence[File],
    *,
    experiment: str | None = None,
    noise: float | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    budget: Budget | None = None,
) -> GroupEstimates:
    """A fit of each group, or of each file without groups; on `jobs` cores (all), or on Dask.

    Each has the whole time limit.
    """
    budget, settings = budget or Budget(TIME_LIMIT), read_settings(noise=noise)
    recordings = read_recordings(case.model, files, settings, experiment, None, is_apart=True)
    if recordings.tracks:
        raise InputError(
            Place("--each"), "this is for tables of values, not tracks", "Fit each file in turn."
        )
    labels, found = [*recordings.groups], dict[str, Estimates | str]()
    if len(labels) == 1 and not case.model.table.group:
        recordings.warnings.append(
            "There is just one group. Name its column like table: {group: ID}."
        )
    work = functools.partial(_fit, case, budget.alone())
    results = in_order(work, map(recordings.of_group, labels), jobs, scheduler, budget)
    budget.tell("fitting the groups", 0, len(labels))
    for label, own in zip(labels, results, strict=True):
        found[label] = own if isinstance(own, str) else replace(own, case=case)
        budget.tell("fitting the groups", len(found), len(labels))
    notes, warnings = (tuple(dict.fromkeys(own)) for own in (recordings.notes, recordings.warnings))
    return GroupEstimates(case, found, dict(+recordings.left_out), notes, warnings)
