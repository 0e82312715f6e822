"""One kind of data from start to end, as far as the time limit allows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from sidi.algebra.rational import Rational
from sidi.errors import InputError, Place, quoted, suggest
from sidi.model.model import Model
from sidi.processes.budget import Budget
from sidi.processes.isolation import latest
from sidi.symbolic.answers import equivalents
from sidi.symbolic.answers.combinations import needs_search, with_combinations, with_parameters
from sidi.symbolic.answers.equivalents import Equivalents, Request, explain, only_reference
from sidi.symbolic.answers.verdicts import Analysis, global_analysis, local_analysis
from sidi.symbolic.data.density import Density
from sidi.symbolic.data.invariants import Exact, Invariants
from sidi.symbolic.data.jacobian import Jacobian
from sidi.symbolic.data.trajectories import Trajectories

KINDS = {"trajectories": Trajectories, "density": Density}


def invariants(model: Model, data: str) -> Invariants:
    if data not in KINDS:
        raise InputError(
            Place("--data"), f"{quoted(data)} is no kind of data", suggest(data, KINDS)
        )
    return KINDS[data](model)


@dataclass(frozen=True)
class Findings:
    """The generic verdicts, and the equivalents of the chosen set if there is one."""

    analysis: Analysis
    equivalents: Equivalents | None
    notes: tuple[str, ...] = ()

    @property
    def unsettled(self) -> str | None:
        return self.analysis.unsettled or (self.equivalents.unsettled if self.equivalents else None)

    @property
    def is_special(self) -> bool:
        """Is the answer at the chosen set not the generic one?"""
        found, generic = self.equivalents, self.analysis
        if found is None or found.dimension is None:
            return False
        if found.dimension != len(generic.measure):
            return True
        return bool(
            found.counts and generic.solutions and found.counts.complex != generic.solutions
        )


def investigate(
    data: Invariants,
    values: Exact | None,
    budget: Budget,
    checks: Mapping[str, Rational] | None = None,
    *,
    combinations: bool = True,
    request: Request | None = None,
) -> Findings:
    """The local verdicts come first, outside the time limit, so they are always there."""
    notes = tuple(data.caveats())
    functions, wanted = checks or {}, request or Request()
    jacobian = Jacobian(data, budget.rng("jacobian"))
    local = local_analysis(data, jacobian, functions)
    first = Findings(local, None if values is None else only_reference(data, values, wanted), notes)
    arguments = (data, values, functions, jacobian, wanted, combinations, first)
    found, reason = latest(budget, first, _stages, *arguments)
    if reason is None:
        return found
    why = explain(reason, budget, found.equivalents.method if found.equivalents else None)
    if found.analysis.unsettled:
        found = replace(found, analysis=replace(found.analysis, unsettled=why))
    if found.equivalents and found.equivalents.unsettled:
        found = replace(found, equivalents=replace(found.equivalents, unsettled=why))
    return found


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
    search = False
    for analysis, sample in global_analysis(data, found.analysis, checks, budget):
        if sample is not None:
            search = combinations and needs_search(data, analysis, sample)
            analysis = with_parameters(analysis if search else replace(analysis, unsettled=None))
        yield (found := replace(found, analysis=analysis))
    for stage in [] if values is None else equivalents.stages(data, values, request, budget):
        yield (found := replace(found, equivalents=stage))
    if search and sample is not None:
        analysis = with_combinations(data, found.analysis, jacobian, sample, budget)
        yield replace(found, analysis=replace(analysis, unsettled=None))
