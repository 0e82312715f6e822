"""The general solver's part: every parameter set with the data of a reference set."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sidi.algebra.fields import RATIONALS, Field
from sidi.algebra.points import Point
from sidi.algebra.solve import solve
from sidi.algebra.system import Solutions, System
from sidi.processes.budget import Budget
from sidi.symbolic.assignments import Assignments
from sidi.symbolic.invariants import Assignment, Criterion, Exact
from sidi.symbolic.jacobian import Jacobian
from sidi.symbolic.relabelling import Relabellings


@dataclass(frozen=True)
class Branch:
    """The solutions with one assignment of motions. The points give all parameters."""

    assignment: Assignment
    is_own: bool  # the reference's assignment
    is_total: bool
    solutions: Solutions
    system: System | None = None


@dataclass(frozen=True)
class Class:
    """Conjugate solutions, each with its relabelled copies. `images[0]` is the point as found."""

    images: list[Point]

    @property
    def twins(self) -> list[Point]:
        """The copies that are conjugates of the point itself."""
        first, *others = self.images
        return [first, *(image for image in others if image.key == first.key)]

    @property
    def count(self) -> int:
        """Of complex solutions up to relabelling."""
        return self.images[0].degree // len(self.twins)


def branches(
    data: Criterion,
    values: Exact,
    budget: Budget,
    *,
    fix: Exact | None = None,
    generic: Field | None = None,
    group: Relabellings | None = None,
    skip: Relabellings | None = None,
) -> Iterator[Branch]:
    """Solve for one assignment from each class under `group`, the reference's own first.

    `generic` is the prime field in which to work at a random point. Assignments that an element
    of `skip` makes from the reference's own are left out.
    """
    target = data.target(values, generic=generic is not None)
    assignments = Assignments(data, values, target)
    own, known = assignments.own(), data.known_values(values)
    guess = 0 if generic else _generic_dimension(data, budget)
    for assignment in assignments.each(group or data.relabellings(budget), budget):
        if skip and assignment != own and any(skip.mappings(own, assignment)):
            continue
        system = target.system(assignment).also(assignments.equations(assignment))
        system = replace(system, guess=guess).fixing(fix or {})
        found = solve_for_parameters(data, system, known, budget, generic or RATIONALS)
        yield Branch(assignment, assignment == own, assignments.is_total(assignment), found, system)


def _generic_dimension(data: Criterion, budget: Budget) -> int:
    if Jacobian not in data.kept:  # a sweep, or a traced curve, asks at each of its points
        data.kept[Jacobian] = len(Jacobian(data, budget.rng("guess")).free)
    dimension: int = data.kept[Jacobian]
    return dimension


def solve_for_parameters(
    data: Criterion, system: System, known: Exact, budget: Budget, field: Field = RATIONALS
) -> Solutions:
    found = solve(system, budget, field)
    points = (point.having(known).only(data.model.parameters) for point in found.points)
    return replace(found, points=tuple(points))


def classes(
    found: Sequence[Branch], group: Relabellings, budget: Budget, fix: Exact | None = None
) -> list[Class]:
    """The solutions up to relabelling. Copies that break `fix` are left out."""
    apart = all(branch.is_total for branch in found) and not fix
    kept: list[Class] = []
    for branch in found:
        rivals = len(kept) if apart else 0
        for point in branch.solutions.points:
            others = [image for other in kept[rivals:] for image in other.images]
            if any(o.degree == point.degree and o.key == point.key for o in others):
                continue
            own = branch.assignment
            elements = group.mappings(own, own) if apart else group.elements()
            images: list[Point] = []
            for action in group.actions(elements):
                budget.check()
                with contextlib.suppress(ZeroDivisionError):  # the copy lies at infinity
                    image = point.having({name: point(f) for name, f in action.items()})
                    is_new = all(image.values != other.values for other in images)
                    if is_new and _satisfies(image, fix or {}):
                        images.append(image)
            kept.append(Class(images))
    return kept


def _satisfies(point: Point, fix: Mapping[str, object]) -> bool:
    return all(point.values[name] == value for name, value in fix.items())
