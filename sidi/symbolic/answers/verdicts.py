"""Generic verdicts: the Jacobian's rank for local ones, the fibre of a random point for global."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from flint import fmpq

from sidi.algebra.conjugate_points import Point, total_degree
from sidi.algebra.fields import RATIONALS, Field, random_field
from sidi.algebra.rational import Rational
from sidi.algebra.solve import PRIME_BITS
from sidi.errors import Unsettled
from sidi.processes.budget import Budget
from sidi.symbolic.answers.equivalents import DIRECT, general_method
from sidi.symbolic.data.invariants import Exact, Invariants, random_point
from sidi.symbolic.data.jacobian import Jacobian
from sidi.symbolic.solvers.branches import Branch, branches, classes
from sidi.symbolic.solvers.dixon.construction import Construction, generic_full
from sidi.symbolic.solvers.dixon.curve import NotApplicable
from sidi.symbolic.solvers.dixon.placement import shape_of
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
class Sample:
    """Solutions for a random reference, with the `cut` parameters held at other random values."""

    values: Exact
    points: list[Point]
    count: int
    method: str
    found: list[Branch] = field(default_factory=list)
    cut: Exact = field(default_factory=dict)
    prime: Field = RATIONALS
    uniform: bool = False  # a function that differs between the points takes many more values

    def is_constant(self, function: Rational) -> bool:
        value = function.exactly_at(self.values)
        return all(point(function) == value for point in self.points)

    def verdict(self, function: Rational, group: Relabellings, budget: Budget) -> Verdict:
        """Of a function that is locally identifiable."""
        if self.is_constant(function):
            moves = any(function.substitute(a) != function for a in group.actions(group.generators))
            return "global_up_to_relabelling" if moves else "global"
        return "global_up_to_relabelling" if self.agree([function], group, budget) else "local"

    def agree(self, functions: Sequence[Rational], group: Relabellings, budget: Budget) -> bool:
        """Has each solution one relabelling under which all the functions are as in the
        reference?
        """
        others = [[point(function) for function in functions] for point in self.points]
        if any(value.constant is None for values in others for value in values):
            return False
        for images in group.orbit(functions, budget):
            wanted = [image.exactly_at(self.values) for image in images]
            others = [values for values in others if values != wanted]
            if not others or self.uniform:
                break
        return not others

    def fixed_together(
        self, functions: Mapping[str, Rational], group: Relabellings, budget: Budget
    ) -> tuple[str, ...]:
        """Of functions that are each global, those that `agree`; early ones are preferred."""
        if self.count == 1 or self.agree([*functions.values()], group, budget):
            return tuple(functions)
        kept: dict[str, Rational] = {}
        for name, function in functions.items():
            if self.agree([*kept.values(), function], group, budget):
                kept[name] = function
        return tuple(kept)


def local_analysis(
    data: Invariants, jacobian: Jacobian, checks: Mapping[str, Rational]
) -> Analysis:
    def judge(function: Rational) -> Verdict:
        return "at_least_local" if jacobian.fixes(function) else "nonidentifiable"

    parameters = {name: judge(data.model.ring[name]) for name in data.model.unknowns}
    judged = {text: judge(function) for text, function in checks.items()}
    return Analysis(worst([*parameters.values()]), jacobian.rank, parameters, judged, jacobian.free)


def draw_sample(
    data: Invariants, free: Sequence[str], rng: random.Random, budget: Budget
) -> Sample:
    group, values = data.relabellings(budget), random_point(data.model, rng)
    if data.model.size > 3 and not free:
        try:
            if shape_of(data).is_full:
                count, reference, points = generic_full(data, rng)
                return Sample(reference, points, count, DIRECT, uniform=True)
            found = Construction(data, values, budget).sparse()
            points = [point for branch in found for point in branch.solutions.points]
            return Sample(values, points, total_degree(points), DIRECT)
        except NotApplicable:
            pass
    prime = random_field(rng, PRIME_BITS)
    cut = {name: fmpq(rng.randrange(1, prime.prime)) for name in free}
    found = list(branches(data, values, budget, fix=cut, generic=prime))
    if max(branch.solutions.dimension for branch in found) != 0:
        raise Unsettled("a random point turned out to be special; try another --seed")
    points = [point for branch in found for point in branch.solutions.points]
    count = 0 if free else sum(kind.count for kind in classes(found, group, budget))
    return Sample(values, points, count, general_method(budget), found, cut, prime)


def global_analysis(
    data: Invariants, local: Analysis, checks: Mapping[str, Rational], budget: Budget
) -> Iterator[tuple[Analysis, Sample | None]]:
    """The number of relabellings, then the verdicts on which two independent samples agree."""
    group, ring = data.relabellings(budget), data.model.ring
    local = replace(local, relabellings=group.order)
    yield local, None
    rng, results = budget.rng("generic"), []
    for _ in range(2):
        sample = draw_sample(data, local.measure, rng, budget)
        parameters, judged = (
            {
                name: sample.verdict(functions[name], group, budget)
                if was != "nonidentifiable"
                else was
                for name, was in verdicts.items()
            }
            for verdicts, functions in ((local.parameters, ring), (local.checks, checks))
        )
        # Parameters may each be global up to a different relabelling, and the whole set not be.
        overall = worst([*parameters.values(), "local" if sample.count > 1 else "global"])
        count = None if local.measure else sample.count
        unique = {x: ring[x] for x, verdict in parameters.items() if verdict in UNIQUE}
        together = set(judged.values()) <= UNIQUE and (
            len(sample.fixed_together(checks, group, budget)) == len(checks)
        )
        settled = replace(
            local,
            verdict=overall,
            parameters=parameters,
            checks=judged,
            solutions=count,
            fixed_together=sample.fixed_together(unique, group, budget),
            checks_together=together if checks else None,
        )
        results.append(settled)
    if results[0] != results[1]:
        raise Unsettled("two random points gave different verdicts; try another --seed")
    yield replace(results[1], method=sample.method), sample
