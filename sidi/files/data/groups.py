"""The rows of one subject or cell: its conditions, its doses and its readings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from flint import fmpq

from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place
from sidi.files.data.cells import exact
from sidi.model.dynamics.terms import Replacements
from sidi.model.dynamics.variables import is_varying
from sidi.model.experiments.doses import Dose
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.observations import Readings
from sidi.model.experiments.table_keys import TableKeys

_MOMENT = fmpq(1, 10**9)  # by which a dose follows a reading that is listed before it


@dataclass
class Group:
    """`lines` has the line of each reading in `parts`."""

    parts: list[Readings] = field(default_factory=list)
    lines: list[Array] = field(default_factory=list)
    conditions: dict[str, float] = field(default_factory=dict)
    doses: list[tuple[Dose, float]] = field(default_factory=list)  # each with its line

    def note(self, name: str, values: Array, lines: Sequence[int], file: str) -> None:
        given = np.flatnonzero(~np.isnan(values))
        for k in given[:1]:
            first = self.conditions.setdefault(name, float(values[k]))
            for other in given[np.abs(values[given] - first) > 1e-9 * abs(first)][:1]:
                problem = (
                    f"the condition {name} changes within a group, from {first:g} to "
                    f"{values[other]:g}"
                )
                mend = "Name the column that tells the groups apart, like table: {group: ID}."
                raise InputError(Place(file, lines[other]), problem, mend)

    def finished(
        self, experiment: Experiment, keys: TableKeys, place: Place, left_out: Counter[str]
    ) -> tuple[Readings, Replacements, list[Dose]]:
        """The readings and the doses in the model's time, and the conditions as exact numbers."""
        columns = [
            np.concatenate([vars(p)[key] for p in self.parts]) for key in vars(self.parts[0])
        ]
        data, lines = Readings(*columns), np.concatenate(self.lines)
        place = replace(place, line=int(lines[0]) if len(lines) else None)
        for name in keys.conditions.keys() - self.conditions.keys():
            raise InputError(
                place, f"this group has no value for the condition {name}", "Fill it in."
            )
        if keys.start:
            data = replace(data, t=np.array([float(exact(t) - exact(keys.start)) for t in data.t]))
        is_early = data.t < 0
        if keys.normalise:
            data = _normalised(data, is_early, [*experiment.outputs], place)
        elif is_early.any() and not keys.start:
            mend = (
                "Count time from the start, and remove earlier rows; or give `table` a `start`, "
                "or `normalise: before`."
            )
            raise InputError(
                replace(place, line=int(lines[is_early][0])), "a time is negative", mend
            )
        left_out["values before the start"] += int(is_early.sum())
        doses, t = [], data.t.copy()
        for dose, line in self.doses:
            if (dose := dose._replace(time=dose.time - exact(keys.start))).time < 0:
                where = replace(place, line=int(line) if np.isfinite(line) else place.line)
                raise InputError(
                    where, "this dose comes before the start", "Count time from the first dose."
                )
            meets = data.t == float(dose.time)
            if not dose.duration and (lines[meets] < line).any() and _shows(experiment, dose):
                t[meets & (lines > line)] += 2 * float(_MOMENT * (1 + dose.time))
                dose = dose._replace(time=dose.time + _MOMENT * (1 + dose.time))
            doses.append(dose)
        ring = experiment.dynamics.zero.ring
        conditions = {name: ring.number(exact(value)) for name, value in self.conditions.items()}
        return replace(data, t=t).where(~is_early), conditions, doses


def under(
    base: Experiment, conditions: Replacements, doses: Sequence[Dose], place: Place
) -> Experiment:
    """An experiment under the conditions of a group, and with its doses."""
    if doses and (base.profile or base.start == "arbitrary"):
        mend = "Give it initial: {amounts: ..., profile: uniform}."
        raise InputError(place, "doses need a well-mixed model with a start in amounts", mend)
    try:
        dynamics = base.dynamics.under(conditions)
        before = dynamics if base.before is base.dynamics else base.before.under(conditions)
        replaced = {name: value.substitute(conditions) for name, value in base.replaced.items()}
        own = replace(base, dynamics=dynamics, before=before, replaced={**conditions, **replaced})
        list(own.entries())
    except ZeroDivisionError:
        raise InputError(
            place, "a group's conditions make the model divide by zero", "Correct them."
        ) from None
    return own.dosed(doses)


def _shows(experiment: Experiment, dose: Dose) -> bool:
    """May an output jump with this dose?"""
    terms = (term for own in experiment.outputs.values() for term in own)
    return any(
        (dose.into, 0) in t.factors or any(map(is_varying, t.coefficient.names)) for t in terms
    )


def _normalised(data: Readings, is_early: Array, outputs: Sequence[str], place: Place) -> Readings:
    _, curve = np.unique(np.column_stack([data.output, data.x]), axis=0, return_inverse=True)
    curve = curve.ravel()
    with np.errstate(all="ignore"):
        means = np.bincount(curve, data.value * is_early) / np.bincount(curve, is_early)
    for k in np.flatnonzero(~(np.abs(means[curve]) > 0))[:1]:
        problem = (
            f"{outputs[data.output[k]]} has no rows before the start to normalise by, or their "
            f"mean is 0"
        )
        raise InputError(place, problem, "Give the time of the start, like table: {start: 5}.")
    return replace(data, value=data.value / means[curve])
