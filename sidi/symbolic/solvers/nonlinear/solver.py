"""The sets with the time courses of a given set of a non-linear model, and their starts."""

from __future__ import annotations

import contextlib
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace

from flint import fmpq

from sidi.algebra.conjugate_points import Point, distinct, total_degree
from sidi.algebra.fields import random_field
from sidi.algebra.solve import PRIME_BITS, uses_msolve
from sidi.errors import Unsettled
from sidi.processes.budget import Budget
from sidi.processes.memory import memory_limit
from sidi.symbolic.data.invariants import Exact
from sidi.symbolic.data.jacobian import Jacobian
from sidi.symbolic.data.nonlinear.stages import LATER_PHASES
from sidi.symbolic.data.nonlinear.time_courses import TimeCourses
from sidi.symbolic.solvers.families import SHARES, moved
from sidi.symbolic.solvers.nonlinear.problem import Problem
from sidi.symbolic.solvers.nonlinear.search import Search, exact_points, free_at
from sidi.symbolic.solvers.real_sets import ExactSet, real_solutions
from sidi.symbolic.solvers.solver import Fibre, Sample, StepwiseSolver

METHOD = "Taylor system and elimination"


class TaylorAndElimination(StepwiseSolver[TimeCourses]):
    takes = TimeCourses

    def name(self, budget: Budget) -> str:
        return f"{METHOD} ({'msolve' if uses_msolve(budget) else 'SymPy'})"

    def toward_generic(
        self, data: TimeCourses, free: Sequence[str], rng: random.Random, budget: Budget
    ) -> Iterator[Sample]:
        """A family is cut at the reference's own values, which are independent of its data."""
        prime = random_field(rng, PRIME_BITS)
        values = data.random_point(rng, 30, prime)
        cut = {name: values[name] for name in free}
        held = data.known_values(values) | cut
        problem = Problem(data, values, held, prime, rng.getrandbits(60), is_generic=True)
        search = Search(problem, budget)
        with memory_limit(budget.memory):
            for _ in search.steps():
                yield Sample(values, [], 0, unique=frozenset(problem.held))
        points = distinct(point.only(data.model.parameters) for point in search.points)
        yield Sample(values, points, 0 if free else total_degree(points), cut=cut, prime=prime)

    def at_point(
        self, data: TimeCourses, values: Exact, fix: Exact, budget: Budget
    ) -> Iterator[Fibre]:
        yield Fibre(None)
        found = self._fibre(data, values, fix, budget)
        if isinstance(data.lower, TimeCourses):
            more = self._fibre(data.lower, values, fix, budget)
            if (more.dimension, more.counts) != (found.dimension, found.counts):
                yield Fibre(None, None if found.dimension else found.real_sets)
                raise Unsettled(LATER_PHASES)
        yield found

    def _fibre(self, data: TimeCourses, values: Exact, fix: Exact, budget: Budget) -> Fibre:
        if data.why_no_sets:
            raise Unsettled(data.why_no_sets)
        rng = budget.rng("equivalents")
        own = {name: values[name] for name in data.model.parameters}
        held = data.known_values(own) | dict(fix)
        problem = Problem(data, own, held, random_field(rng, PRIME_BITS), rng.getrandbits(60))
        with memory_limit(budget.memory):
            free = free_at(problem)
            is_regular = not fix and len(free) == len(Jacobian(data, rng).free)
            if free and (is_regular or _near(problem, free, SHARES[0], budget)):
                return Fibre(len(free), lambda _: _members(problem, free, budget), free=free)
            points = _all(problem, budget, is_narrowed=not fix)
        if points is None:
            raise Unsettled("the set is a singular point, and the Taylor system leaves a family")
        if not all(problem.fits_any_input(point) for point in points):
            raise Unsettled("a second set fits, but which one depends on the course of the input")
        real = [*real_solutions(points)]
        return Fibre(0 if points else -1, lambda _: real, (total_degree(points), len(real)))


def _all(problem: Problem, budget: Budget, is_narrowed: bool = True) -> list[Point] | None:
    """Modulo the prime first: that shows which unknowns need no exact solving."""
    if is_narrowed:
        search = Search(problem, budget)
        for _ in search.steps():
            pass
        if total_degree(search.points) == 1:
            return [Point.rational(problem.values)]
    return exact_points(problem, budget)


def _near(problem: Problem, free: Sequence[str], step: fmpq, budget: Budget) -> list[Point]:
    """Solutions with every free unknown moved, and with those that cannot move held."""
    values, rng = problem.values, budget.rng(f"near {step}")
    jacobian = Jacobian(problem.data, rng, values)
    ring, is_own = problem.data.model.ring, all(values[x] == v for x, v in problem.held.items())
    still = {x: values[x] for x in problem.open if is_own and jacobian.fixes(ring[x])}
    points = (
        exact_points(
            replace(problem, held=still | problem.held | moved(values, free, step, budget)), budget
        )
        or []
    )
    return [point for point in points if problem.fits_any_input(point)]


def _members(problem: Problem, free: Sequence[str], budget: Budget) -> Iterator[list[ExactSet]]:
    """One near the reference; then twins that share its free values; then more near ones."""
    with memory_limit(budget.memory):
        for k, step in enumerate(SHARES):
            yield from real_solutions(_near(problem, free, step, budget))
            if not k and all(problem.values[x] == value for x, value in problem.held.items()):
                held = problem.held | {x: problem.values[x] for x in free}
                with contextlib.suppress(Unsettled):  # members are only examples
                    cut = replace(problem, held=held, is_generic=True)
                    twins = _all(cut, budget.part(0.5)) or []
                    yield from real_solutions(p for p in twins if problem.fits_any_input(p))
