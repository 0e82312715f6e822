"""Every parameter set that gives the same data as a reference set."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from sidi.algebra import msolve
from sidi.algebra.roots import to_float
from sidi.algebra.solve import uses_msolve
from sidi.errors import Unsettled
from sidi.processes.budget import Budget, OutOfTime
from sidi.processes.isolation import latest
from sidi.symbolic.answers.listed_solutions import Lister, Solution
from sidi.symbolic.data.invariants import Criterion, Exact
from sidi.symbolic.solvers import families
from sidi.symbolic.solvers.branches import Branch, Class, branches, classes
from sidi.symbolic.solvers.dixon.construction import Construction
from sidi.symbolic.solvers.dixon.curve import NotApplicable
from sidi.symbolic.solvers.real_sets import ExactSet, real_members
from sidi.symbolic.symmetry.relabelling import Relabellings

DIRECT = "direct construction"
_MEMBERS = 3  # of a family, besides the reference


@dataclass(frozen=True)
class Request:
    fix: Exact = field(default_factory=dict)
    inadmissible: bool = False  # list real solutions that are not admissible too
    degree: int = 8  # give minimal polynomials for solutions of at most this degree
    members: int = _MEMBERS


@dataclass(frozen=True)
class Counts:
    """Of distinct sets up to relabelling, the reference included. None: not settled."""

    complex: int
    real: int
    admissible: int | None


@dataclass(frozen=True)
class Equivalents:
    """`dimension` is None if not settled, and -1 if `fix` leaves no solution."""

    solutions: tuple[Solution, ...]
    dimension: int | None = None
    counts: Counts | None = None
    method: str | None = None
    free: tuple[str, ...] = ()  # parameters that cut a family down to points when fixed
    unsettled: str | None = "it has not been computed"

    @property
    def complete(self) -> bool:
        return self.unsettled is None


def general_method(budget: Budget) -> str:
    return f"general solver ({'msolve' if uses_msolve(budget) else 'SymPy'})"


def explain(reason: Unsettled, budget: Budget, method: str | None = DIRECT) -> str:
    """Why something is not settled, and what would help."""
    if not isinstance(reason, OutOfTime):
        return str(reason)
    helps = ["raise --time-limit"]
    if method != DIRECT:
        if not uses_msolve(budget):
            helps.append("leave out --solver sympy" if msolve.programs() else msolve.INSTALL)
        helps.append("make some parameters known with --known")
    return f"{reason}; {', or '.join(helps)}"


def only_reference(data: Criterion, values: Exact, request: Request) -> Equivalents:
    own = {name: values[name] for name in data.model.parameters}
    if any(own[name] != value for name, value in request.fix.items()):
        return Equivalents(())
    floats = {name: to_float(value) for name, value in own.items()}
    exact = {name: str(value) for name, value in own.items()}
    return Equivalents((Solution(floats, exact, admissible=True, reference=True),))


def find_equivalents(
    data: Criterion, values: Exact, request: Request, budget: Budget
) -> Equivalents:
    """As far as the time limit allows."""
    first = only_reference(data, values, request)
    found, reason = latest(budget, first, stages, data, values, request)
    return replace(found, unsettled=explain(reason, budget, found.method)) if reason else found


def stages(
    data: Criterion, values: Exact, request: Request, budget: Budget
) -> Iterator[Equivalents]:
    """Ever more complete answers, up to the whole one. This may raise `Unsettled` on the way."""
    lister = Lister(data, values, request.degree, budget)
    if not request.fix:
        try:
            construction = Construction(data, values, budget)
            if construction.shape.is_full:
                yield from _constructed(construction, lister, request, budget)
            else:
                yield _finite(construction.sparse(), lister, request, DIRECT)
            return
        except NotApplicable:
            pass
    yield from by_general_solver(data, values, request, budget)


def by_general_solver(
    data: Criterion, values: Exact, request: Request, budget: Budget
) -> Iterator[Equivalents]:
    lister, method = Lister(data, values, request.degree, budget), general_method(budget)
    start = replace(only_reference(data, values, request), method=method)
    yield start
    found: list[Branch] = []
    for branch in _branches(data, values, request.fix, budget):
        found.append(branch)
        if (
            branch.is_own
            and branch.solutions.dimension == 0
            and budget.remaining < budget.seconds - 1
        ):
            yield replace(start, solutions=_finite(found, lister, request, method).solutions)
    dimension = max((branch.solutions.dimension for branch in found), default=-1)
    if dimension <= 0:
        yield _finite(found, lister, request, method)
        return
    home, free = found[0], []
    if home.system and home.solutions.dimension == dimension:
        free = families.free_parameters(data, home.system, values, data.model.unknowns)
    result = replace(start, dimension=dimension, free=tuple(free) if len(free) == dimension else ())
    yield result
    listed = list(start.solutions)
    lone = (point for branch in found for point in branch.solutions.points)
    points = itertools.chain(lone, families.members(data, found, values, budget))
    while sum(not s.reference for s in listed) < request.members and (point := next(points, None)):
        for copies in real_members(Class([point])):
            solution = lister.solution(copies, relabel=False)
            if solution.admissible and solution not in listed and not _is_copy(solution, lister):
                listed.append(solution)
                break  # its conjugates may be its relabelled copies
    yield replace(result, solutions=tuple(listed), unsettled=None)


def _is_copy(solution: Solution, lister: Lister) -> bool:
    """Is it the reference with its states relabelled?"""
    if len(solution.exact) < len(solution.values):
        return False
    return any(
        {name: str(copy(x)) for name, x in lister.variables.items()} == solution.exact
        for copy in lister.copies(ExactSet.rational(lister.values))
    )


def _branches(data: Criterion, values: Exact, fix: Exact, budget: Budget) -> Iterator[Branch]:
    """`fix` speaks of the reference's labels, so relabelled copies of its assignment stay out."""
    if not fix:
        yield from branches(data, values, budget)
        return
    group, reference = data.relabellings(budget), data.model.at(values).motions
    fixed = data.model.at({**values, **fix})
    try:
        keeps_labels = fixed.motions == reference
    except ZeroDivisionError:
        keeps_labels = False
    yield from branches(
        data,
        values,
        budget,
        fix=fix,
        group=Relabellings(data.inverse),
        skip=group if keeps_labels else None,
    )


def _finite(found: Sequence[Branch], lister: Lister, request: Request, method: str) -> Equivalents:
    kinds = classes(found, lister.group, lister.budget, request.fix)
    real = [
        lister.solution(copies, relabel=not request.fix)
        for kind in kinds
        for copies in real_members(kind)
    ]
    if not request.fix and not any(solution.reference for solution in real):
        raise Unsettled("the solver did not find the reference set itself; try another --seed")
    counts = Counts(sum(kind.count for kind in kinds), len(real), sum(s.admissible for s in real))
    return Equivalents(_listed(real, request), 0 if kinds else -1, counts, method, unsettled=None)


def _constructed(
    construction: Construction, lister: Lister, request: Request, budget: Budget
) -> Iterator[Equivalents]:
    start = replace(only_reference(lister.data, lister.values, request), dimension=0, method=DIRECT)
    yield start
    counts = Counts(*construction.full(), admissible=None)
    start, found = replace(start, counts=counts), []
    yield start
    shown, when = 0, time.monotonic()
    try:
        screened = not request.inadmissible and lister.model.dynamics.rates_have_signs
        for real in construction.real_sets(screened):
            if request.inadmissible or not lister.is_ruled_out(real):
                found.append(lister.solution([real.exact_up_to(request.degree)]))
            # Hand over what there is now and then, in case a later step overruns the limit.
            if len(found) > 1.2 * shown and time.monotonic() > when + 1:
                shown, when = len(found), time.monotonic()
                yield replace(start, solutions=_listed(found, request))
    except OutOfTime:
        yield replace(start, solutions=_listed(found, request) or start.solutions)
        raise
    counts = replace(counts, admissible=sum(solution.admissible for solution in found))
    yield replace(start, solutions=_listed(found, request), counts=counts, unsettled=None)


def _listed(solutions: Sequence[Solution], request: Request) -> tuple[Solution, ...]:
    kept = (solution for solution in solutions if solution.admissible or request.inadmissible)
    return tuple(
        sorted(kept, key=lambda s: (not s.reference, not s.admissible, *s.values.values()))
    )
