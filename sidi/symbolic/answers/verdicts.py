"""Generic verdicts: the Jacobian's rank for local ones, the fibre of a random point for global."""

from __future__ import annotations

import contextlib
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from sidi.algebra.conjugate_points import Point
from sidi.algebra.rational import Rational
from sidi.errors import Unsettled
from sidi.processes.budget import Budget
from sidi.symbolic.data.invariants import Invariants, random_point
from sidi.symbolic.data.jacobian import Jacobian
from sidi.symbolic.solvers.mirror import mirror_image
from sidi.symbolic.solvers.order import SOLVERS, solvers_for
from sidi.symbolic.solvers.solver import Declined, Sample
from sidi.symbolic.symmetry.relabelling import Relabellings

Verdict: TypeAlias = Literal[
    "global", "global_up_to_relabelling", "local", "at_least_local", "nonidentifiable"
]
BEST_FIRST: tuple[Verdict, ...] = (
    "global",
    "global_up_to_relabelling",
    "local",
    "at_least_local",
    "nonidentifiable",
)
UNIQUE = {"global", "global_up_to_relabelling"}


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    return max(verdicts, key=BEST_FIRST.index, default="global")


@dataclass(frozen=True)
class Analysis:
    """The generic verdicts from one kind of data. `solutions` is None if infinite or unsettled."""

    verdict: Verdict
    rank: int
    parameters: dict[str, Verdict]
    checks: dict[str, Verdict]
    measure: tuple[str, ...]
    solutions: int | None = None
    relabellings: int | None = None
    method: str | None = None
    combinations: tuple[str, ...] = ()
    combinations_generate: bool = False  # is every identifiable function a function of them?
    # Functions may each be global up to a relabelling of its own, and no one labelling fix all.
    fixed_together: tuple[str, ...] = ()  # as many parameters as one does fix, early ones first
    checks_together: bool | None = None  # does one fix all the checks?
    unsettled: str | None = "it has not been computed"


@dataclass(frozen=True)
class _Judge:
    """Compares the values that functions take at the solutions of a sample."""

    sample: Sample
    group: Relabellings
    budget: Budget

    def verdict(self, function: Rational) -> Verdict:
        """The global verdict of a function that is locally identifiable."""
        if self.sample.is_constant(function):
            actions = self.group.actions(self.group.generators)
            moves = any(function.substitute(action) != function for action in actions)
            return "global_up_to_relabelling" if moves else "global"
        return "global_up_to_relabelling" if self.agree([function]) else "local"

    def agree(self, functions: Sequence[Rational]) -> bool:
        """Does one relabelling of each solution give all the functions their reference values?"""
        others = self.sample.points
        # If it does, each copy of a solution has the values of a copy of the reference.
        if any(point(function).constant is None for point in others for function in functions):
            return False
        wanted = [function.exactly_at(self.sample.values) for function in functions]
        for images in self.group.orbit(functions, self.budget):
            pairs = list(zip(images, wanted, strict=True))
            others = [p for p in others if any(p(image) != value for image, value in pairs)]
            if not others or self.sample.uniform:
                break
        return not others

    def fixed_together(self, functions: Mapping[str, Rational]) -> tuple[str, ...]:
        """Those of some global functions that `agree`; early ones are preferred."""
        if self.sample.count == 1 or self.agree([*functions.values()]):
            return tuple(functions)
        kept: dict[str, Rational] = {}
        for name, function in functions.items():
            if self.agree([*kept.values(), function]):
                kept[name] = function
        return tuple(kept)

    def settle(
        self, verdicts: Mapping[str, Verdict], functions: Mapping[str, Rational]
    ) -> tuple[dict[str, Verdict], tuple[str, ...]]:
        """Local verdicts made final, and which of the functions one labelling fixes."""
        final = {
            name: was if was == "nonidentifiable" else self.verdict(functions[name])
            for name, was in verdicts.items()
        }
        return final, self.fixed_together({x: functions[x] for x in final if final[x] in UNIQUE})


def local_analysis(
    data: Invariants, jacobian: Jacobian, checks: Mapping[str, Rational]
) -> Analysis:
    def judge(function: Rational) -> Verdict:
        return "at_least_local" if jacobian.fixes(function) else "nonidentifiable"

    parameters = {name: judge(function) for name, function in data.model.quantities.items()}
    judged = {text: judge(function) for text, function in checks.items()}
    return Analysis(worst([*parameters.values()]), jacobian.rank, parameters, judged, jacobian.free)


def with_mirror_image(
    data: Invariants, local: Analysis, checks: Mapping[str, Rational], budget: Budget
) -> Analysis:
    """What a cheap second solution changes is `local`, however many solutions there are."""
    values, group = random_point(data.model, budget.rng("mirror")), data.relabellings(budget)
    if (other := mirror_image(data, values)) is None:
        return local
    judge = _Judge(Sample(values, [Point.rational(other)], 2), group, budget)

    def settled(verdicts: dict[str, Verdict], own: Mapping[str, Rational]) -> dict[str, Verdict]:
        unsure = (name for name, verdict in verdicts.items() if verdict == "at_least_local")
        return verdicts | {name: "local" for name in unsure if not judge.agree([own[name]])}

    return replace(
        local,
        verdict="nonidentifiable" if local.measure else "local",
        parameters=settled(local.parameters, data.model.quantities),
        checks=settled(local.checks, checks),
    )


def draw_sample(
    data: Invariants, free: Sequence[str], rng: random.Random, budget: Budget
) -> tuple[Sample, str]:
    """A sample from the first solver that does not decline, with its name."""
    for solver in solvers_for(data, SOLVERS):
        with contextlib.suppress(Declined):
            return solver.generic(data, free, rng, budget), solver.name(budget)
    raise AssertionError


def global_analysis(
    data: Invariants, local: Analysis, checks: Mapping[str, Rational], budget: Budget
) -> tuple[Analysis, Sample | None]:
    """The verdicts on which two independent samples agree, and one of those, if any was needed."""
    if {*local.parameters.values(), *local.checks.values()} == {"nonidentifiable"}:
        together = False if checks else None
        return replace(local, method="the rank", checks_together=together, unsettled=None), None
    group, rng, results = data.relabellings(budget), budget.rng("generic"), []
    for _ in range(2):
        sample, method = draw_sample(data, local.measure, rng, budget)
        judge = _Judge(sample, group, budget)
        parameters, fixed = judge.settle(local.parameters, data.model.quantities)
        judged, fixed_checks = judge.settle(local.checks, checks)
        # Parameters may each be global up to a different relabelling, and the whole set not be.
        overall = worst([*parameters.values(), "local" if sample.count > 1 else "global"])
        settled = replace(
            local,
            verdict=overall,
            parameters=parameters,
            checks=judged,
            solutions=None if local.measure else sample.count,
            fixed_together=fixed,
            checks_together=len(fixed_checks) == len(checks) if checks else None,
        )
        results.append(settled)
    if results[0] != results[1]:
        raise Unsettled("two random points gave different verdicts; try another --seed")
    return replace(results[1], method=method, unsettled=None), sample
