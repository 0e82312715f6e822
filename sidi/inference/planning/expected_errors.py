"""What one planned measurement would give: each error, and how much data reaches a target."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sidi.algebra.rational import Rational
from sidi.algebra.roots import to_float
from sidi.errors import InputError, Place
from sidi.inference.fitting.results import Expected, Forecast
from sidi.inference.identifiability import Twin, identifiable, twins
from sidi.inference.likelihoods.instruments import POINTS
from sidi.inference.setup import Setup, set_up
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.instruments import level
from sidi.model.parameters.case import Case
from sidi.processes.budget import Budget
from sidi.processes.isolation import isolated
from sidi.symbolic.answers.findings import investigate
from sidi.symbolic.answers.verdicts import local_analysis
from sidi.symbolic.data.jacobian import Jacobian

TARGET = 0.1
_ROUGH = 0.3  # a relative error past which a Gaussian peak is a poor guide


@dataclass(frozen=True)
class Outlook:
    """`planned` counts tracks; for a density it is 1, the one repeat that is described."""

    parameters: dict[str, Expected]
    combinations: dict[str, Expected]
    noises: tuple[str, ...]  # among the parameters; no target applies to them
    planned: int
    target: float
    sampling_error: float | None = None
    twins: tuple[Twin, ...] = ()
    warnings: tuple[str, ...] = ()
    unsettled: str | None = None

    @property
    def _judged(self) -> dict[str, Expected]:
        return {x: own for x, own in self.parameters.items() if x not in self.noises}

    @property
    def unfixed(self) -> list[str]:
        return [name for name, own in self._judged.items() if own.stderr is None]

    @property
    def worst(self) -> tuple[str, float] | None:
        """The largest relative error among the parameters that have one."""
        shares = [(x, own.relative) for x, own in self._judged.items() if own.relative is not None]
        return max(shares, key=lambda pair: pair[1], default=None)

    @property
    def badness(self) -> tuple[int, float]:
        return len(self.unfixed), self.worst[1] if self.worst else 0.0

    def needed_for(self, share: float | None) -> int | None:
        """Errors fall as the root of the amount of data."""
        return (
            None if share is None else max(math.ceil(self.planned * (share / self.target) ** 2), 1)
        )

    @property
    def needed(self) -> int | None:
        return None if self.unfixed else self.needed_for(self.badness[1])

    @property
    def met(self) -> bool:
        return self.needed is not None and self.needed <= self.planned


def amount(experiments: Sequence[Experiment]) -> int:
    """The tracks of these experiments together, or else their one repeat."""
    return sum(e.camera.count or 0 for e in experiments if e.camera) or 1


def floats(case: Case, setup: Setup) -> dict[str, float]:
    values = {name: to_float(value) for name, value in case.needs_set().values.items()}
    for sampler in (e.sampler for e in setup.model.experiments if e.sampler):
        if not any(level(noise, values) for noise in sampler.noises):
            place = Place(case.model.file, path="measurement.density")
            raise InputError(place, "without noise there are no errors", "Give a noise above 0.")
    return values


def _forecast(
    setup: Setup,
    functions: Mapping[str, Rational],
    values: dict[str, float],
    points: int,
    budget: Budget,
) -> Forecast:
    from sidi.inference.planning.information import forecast  # SciPy loads in the helper alone

    return forecast(setup, functions, values, points, budget)


def outlook(
    case: Case,
    uses: Sequence[tuple[str, Experiment]],
    budget: Budget,
    target: float = TARGET,
    *,
    in_full: bool = False,
    points: int = POINTS,
) -> Outlook:
    """`in_full` also seeks the identifiable combinations and the twins, which can take long."""
    setup, exact = set_up(case, uses), case.needs_set().values
    values, others, unsettled = floats(case, setup), list[Twin](), None
    if in_full:
        analysis = investigate(setup.data, None, budget.part(0.3)).analysis
    else:
        analysis = local_analysis(setup.data, Jacobian(setup.data, budget.rng("jacobian")), {})
    functions = identifiable(analysis, setup.data.model)
    found = isolated(budget, _forecast, setup, functions, values, points)
    if in_full and not (unsettled := analysis.unsettled):
        others, unsettled = twins(setup.data, analysis, functions, exact, budget.part(0.3))
    noises = tuple(x for x in setup.model.noises if x in found.errors)
    parameters = {
        name: found.errors.get(name, Expected(values[name], None))
        for name in (*case.model.quantities, *noises)
    }
    combinations = {x: own for x, own in found.errors.items() if x not in parameters}
    return Outlook(
        parameters,
        combinations | found.well_fixed,
        noises,
        amount(setup.model.experiments),
        target,
        found.sampling_error,
        tuple(others),
        (*found.warnings, *_doubts(found.errors, others)),
        unsettled,
    )


def _doubts(errors: Mapping[str, Expected], others: Sequence[Twin]) -> list[str]:
    warnings = []
    if large := [x for x, own in errors.items() if (own.relative or 0) > _ROUGH]:
        warnings.append(
            f"The errors of {', '.join(large)} are too large for the Gaussian approximation: "
            "they say that the data are weak, but not how weak."
        )
    for twin in others:
        gaps = {x: abs(value - errors[x].value) for x, value in twin.values.items()}
        if all(gap <= 3 * (errors[x].stderr or math.inf) for x, gap in gaps.items()):
            where = ", ".join(f"{x} = {twin.values[x]:.4g}" for x, gap in gaps.items() if gap > 0)
            warnings.append(
                f"A twin with the same data lies within the errors ({where}). The two peaks "
                "merge, so the errors are only a rough guide."
            )
    return warnings[:4]
