"""One kind of data from start to end, as far as the time limit allows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sidi.algebra.rational import Rational
from sidi.errors import InputError, Place, Unsettled, quoted, suggest
from sidi.model.experiments.counting import is_counted
from sidi.model.experiments.inputs import doubts
from sidi.model.experiments.kinds import Kind
from sidi.model.model import Model
from sidi.model.parameters.case import Case
from sidi.processes.budget import Budget, OutOfTime
from sidi.processes.isolation import isolated, latest
from sidi.processes.memory import memory_limit
from sidi.symbolic.answers import equivalents
from sidi.symbolic.answers.combinations import needs_search, with_combinations, with_parameters
from sidi.symbolic.answers.equivalents import Equivalents, Request, explain, only_reference
from sidi.symbolic.answers.verdicts import (
    Analysis,
    global_analyses,
    local_analysis,
    with_mirror_image,
    worst,
)
from sidi.symbolic.data.density.density import Density
from sidi.symbolic.data.functions import Functions
from sidi.symbolic.data.invariants import Exact, Invariants
from sidi.symbolic.data.jacobian import Jacobian
from sidi.symbolic.data.nonlinear.stages import LATER_PHASES
from sidi.symbolic.data.nonlinear.time_courses import TimeCourses
from sidi.symbolic.data.tracks.trajectories import Trajectories, why_no_tracks
from sidi.symbolic.solvers.nonlinear.solver import METHOD

_SMALL = 400  # states times experiments, up to which the rank takes seconds at most
KINDS: dict[Kind, Callable[[Model], Invariants]] = {
    Kind.TRAJECTORIES: Trajectories,
    Kind.DENSITY: Density,
    Kind.FUNCTIONS: Functions,
}


def kind_of(model: Model, data: str | None) -> Kind:
    """The kind of data that was asked for; by default the density, or a model's given functions."""
    check_no_event(model)
    own = [Kind.FUNCTIONS] if model.functions else [Kind.DENSITY, Kind.TRAJECTORIES]
    if data is not None and data not in own:
        problem = f"{quoted(data)} is no kind of data" + " of this file" * (data in KINDS)
        raise InputError(Place("--data"), problem, suggest(data, own))
    return Kind(data) if data else own[0]


def invariants(model: Model, data: str | None) -> Invariants:
    kind = kind_of(model, data)
    if kind == Kind.TRAJECTORIES and is_counted(model):
        from sidi.symbolic.data.counts.counts import Counts  # late, as most models do without

        return Counts(model)
    if kind == Kind.DENSITY and not model.is_linear:
        from sidi.symbolic.data.space.fields import Fields

        return TimeCourses(model) if model.is_well_mixed else Fields(model)
    return KINDS[kind](model)


def why_no_trajectories(case: Case) -> str | None:
    """Why the model has neither tracks nor counts."""
    if not is_counted(case.model):
        return why_no_tracks(case.model)
    try:
        invariants(case.model, Kind.TRAJECTORIES).check_values(case.values or {})
    except InputError as error:
        return error.problem + f" ({replace(error.place, path='')})" * bool(error.place.line)
    return None


def check_no_event(model: Model) -> None:
    if model.event:
        mend = "Remove it. A switch at a known time can be written with piecewise."
        raise InputError(Place(model.file), f"sidi cannot follow {model.event}", mend)


def check_has_states(model: Model, command: str) -> None:
    check_no_event(model)
    if model.functions:
        problem = f"`{command}` needs states and a start, and this file only lists functions"
        mend = "Use `report`, `solve-equivalents`, `compare` or `design`."
        raise InputError(Place(model.file), problem, mend)


@dataclass(frozen=True)
class Findings:
    """The generic verdicts, and the equivalents of the chosen set if there is one."""

    analysis: Analysis
    equivalents: Equivalents | None
    notes: tuple[str, ...] = ()

    @property
    def unsettled(self) -> str | None:
        return self.analysis.unsettled or (self.equivalents.unsettled if self.equivalents else None)

    def because(self, reason: str) -> Findings:
        """The findings, with this as the reason for whatever is not settled."""
        analysis, found = self.analysis, self.equivalents
        return replace(
            self,
            analysis=replace(analysis, unsettled=analysis.unsettled and reason),
            equivalents=found and replace(found, unsettled=found.unsettled and reason),
        )

    @property
    def is_special(self) -> bool:
        """Is the answer at the chosen set not the generic one?"""
        found, generic = self.equivalents, self.analysis
        if found is None or found.dimension is None:
            return False
        if found.dimension != len(generic.free):
            return True
        usual = generic.solutions_with_starts
        return bool(found.counts and usual and found.counts.complex != usual)

    def special_point(self, title: str, data: str) -> str:
        """The warning that the set `title` is special for the kind of `data`."""
        here, generic, family = self.equivalents, self.analysis, "a family of dimension {}".format
        assert here is not None

        def sets(count: int) -> str:
            return f"{count:,} solution{'s' * (count != 1)}"

        own = sets(here.counts.complex) if here.counts else family(here.dimension)
        count = generic.solutions_with_starts
        usual = sets(count) if count else family(len(generic.free))
        return (
            f"{title[0].upper()}{title[1:]} is a special point, where the answer differs from the "
            f"generic one: from {data} it has {own}, but almost all sets have {usual}."
        )


def investigate(
    data: Invariants,
    values: Exact | None,
    budget: Budget,
    checks: Mapping[str, Rational] | None = None,
    *,
    combinations: bool = True,
    request: Request | None = None,
    is_local: bool = False,
) -> Findings:
    """The verdicts and the equivalents. In a large model, the local ones have limits too."""
    arguments, model = (data, values, checks, combinations, request, is_local), data.model
    if data.is_linear or model.size * len(model.experiments) <= _SMALL:
        return _between_bounds(*arguments, budget)
    try:
        return isolated(budget, _within_limits, arguments)
    except OutOfTime as reason:
        raise Unsettled(f"{reason} before the rank was found; raise --time-limit") from None


def _within_limits(arguments: Any, budget: Budget) -> Findings:
    with memory_limit(budget.memory):
        return _between_bounds(*arguments, budget=budget.part(0.9))  # type: ignore[misc]


def _between_bounds(
    data: Invariants,
    values: Exact | None,
    checks: Mapping[str, Rational] | None,
    combinations: bool,
    request: Request | None,
    is_local: bool,
    budget: Budget,
) -> Findings:
    """With a `lower` bound on the data, the verdicts that it shares."""
    if data.local_lower:
        least = upper_bound(data.local_lower, None, budget, checks, is_local=True).analysis
        if is_local and not least.free:
            return Findings(least, None, (*doubts(data.model),))
        most = upper_bound(data, None, budget, checks, is_local=True).analysis
        if len(least.free) != len(most.free):
            ours, theirs = (own.parameters | own.starts for own in (least, most))
            names = ", ".join([x for x in ours if ours[x] != theirs[x]][:8]) or "some combinations"
            raise Unsettled(f"{LATER_PHASES}, even whether they fix {names} locally")
    found = upper_bound(data, values, budget, checks, combinations, request, is_local)
    if data.lower is None or is_local:
        return found
    most = found.analysis
    least = upper_bound(data.lower, None, budget, checks, combinations=False).analysis

    def shared(key: str) -> Any:
        ours, theirs = (getattr(own, key) for own in (most, least))
        proved = {x: "global" for x in ours if theirs.get(x) == "global"}
        return {x: "at_least_local" if v == "global" else v for x, v in ours.items()} | proved

    both = replace(
        most, **{key: shared(key) for key in ("parameters", "starts", "checks", "derived")}
    )
    if both == most and least.solutions_with_starts == most.solutions_with_starts:
        return found
    fixed = tuple(x for x in most.fixed_together if both.parameters[x] == "global")
    both = replace(
        both, verdict=worst([*both.parameters.values()]), solutions=None, fixed_together=fixed
    )
    unsettled = least.unsettled or LATER_PHASES
    return replace(
        found,
        analysis=replace(
            both, combinations=fixed, combinations_generate=False, unsettled=unsettled
        ),
    )


def upper_bound(
    data: Invariants,
    values: Exact | None,
    budget: Budget,
    checks: Mapping[str, Rational] | None = None,
    combinations: bool = True,
    request: Request | None = None,
    is_local: bool = False,
) -> Findings:
    """The local verdicts come first, outside the time limit, so they are always there."""
    notes = (*data.caveats(), *doubts(data.model))
    functions, wanted = checks or {}, request or Request()
    jacobian = Jacobian(data, budget.rng("jacobian"))
    local = local_analysis(data, jacobian, functions)
    if is_local:
        return Findings(replace(local, method="the rank", unsettled=None), None, notes)
    first = Findings(local, None if values is None else only_reference(data, values, wanted), notes)
    arguments = (data, values, functions, jacobian, wanted, combinations, first)
    found, reason = latest(budget, first, _stages, *arguments)
    if reason is None:
        return found
    method = found.equivalents.method if found.equivalents else None
    return found.because(explain(reason, budget, method if data.is_linear else METHOD))


def _stages(
    data: Invariants,
    values: Exact | None,
    checks: Mapping[str, Rational],
    jacobian: Jacobian,
    request: Request,
    combinations: bool,
    found: Findings,
    budget: Budget,
) -> Iterator[Findings]:
    """The global verdicts, then the equivalents, then the combinations."""
    budget.tell("counting the sets that fit", 0, 0)
    local = replace(found.analysis, relabellings=data.relabellings(budget).order)
    yield replace(found, analysis=local)
    mirrored = with_mirror_image(data, local, checks, budget)
    if values is not None and mirrored is not local:
        cheap = equivalents.with_mirror_set(data, values, request, budget)
        found = replace(found, equivalents=cheap)
    yield replace(found, analysis=mirrored)
    for analysis, sample in global_analyses(data, local, checks, budget):  # noqa: B007
        if analysis.unsettled:
            yield replace(found, analysis=with_parameters(analysis))
    search = combinations and needs_search(data, analysis, sample)
    analysis = replace(with_parameters(analysis), unsettled=local.unsettled if search else None)
    yield (found := replace(found, analysis=analysis))
    budget.tell("finding the equivalents of the set", 0, 0)
    failure = None
    try:
        for stage in [] if values is None else equivalents.stages(data, values, request, budget):
            yield (found := replace(found, equivalents=stage))
    except Unsettled as reason:
        failure = reason  # which need not keep the combinations from being found
    if search and not isinstance(failure, OutOfTime):
        budget.tell("searching for identifiable combinations", 0, 0)
        analysis = with_combinations(data, found.analysis, jacobian, sample, budget)
        yield replace(found, analysis=replace(analysis, unsettled=None))
    if failure:
        raise failure
