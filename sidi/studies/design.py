"""`design`: what an experimenter could do next, ranked by what it leaves ambiguous."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from sidi.errors import InputError, Place, Unsettled, quoted
from sidi.files.model_writer import dumps
from sidi.model.case import Case, validated
from sidi.model.model import Experiment, Model, Row
from sidi.processes.budget import Budget
from sidi.studies.analysis import Findings, invariants, investigate
from sidi.symbolic.answers.equivalents import Request, explain
from sidi.symbolic.data.trajectories import why_no_tracks

Unique = Literal["almost_all", "this_set", "not_this_set", "no", "unsettled"]


@dataclass(frozen=True)
class Option:
    kind: str
    description: str
    changes: int
    case: Case
    data: str = "density"
    findings: Findings | None = None
    declined: str | None = None  # why there are no findings

    @property
    def unsettled(self) -> str | None:
        return self.findings.unsettled if self.findings else self.declined

    @property
    def unique(self) -> Unique:
        """Up to relabelling: for almost all values, only among the admissible sets here, or not."""
        if self.findings is None or self.findings.unsettled:
            return "unsettled"
        generic, found = self.findings.analysis.solutions == 1, self.findings.equivalents
        here = found is None or (found.counts is not None and found.counts.admissible == 1)
        if generic:
            return "almost_all" if here else "not_this_set"
        return "this_set" if found is not None and here else "no"

    def ambiguity(self) -> tuple[int, ...]:
        tier = ("almost_all", "this_set", "not_this_set", "no", "unsettled").index(self.unique)
        if self.findings is None or self.unique in ("almost_all", "this_set", "unsettled"):
            return tier, self.changes
        analysis, found = self.findings.analysis, self.findings.equivalents
        dimension = max(len(analysis.measure), (found and found.dimension) or 0)
        admissible = found and found.counts and found.counts.admissible
        return tier, dimension, admissible or 0, analysis.solutions or 0, self.changes


@dataclass(frozen=True)
class Design:
    case: Case
    current: Option
    options: tuple[Option, ...]  # the best first

    @property
    def complete(self) -> bool:
        return all(option.unique != "unsettled" for option in (self.current, *self.options))

    @property
    def unsettled(self) -> str | None:
        by_reason: dict[str, list[str]] = {}
        for option in (self.current, *self.options):
            if option.unsettled:
                by_reason.setdefault(option.unsettled, []).append(option.description)
        parts = [
            f"{quoted(names[0])}{f' and {len(names) - 1} more' * (len(names) > 1)} "
            f"could not be settled: {reason}"
            for reason, names in by_reason.items()
        ]
        return ". ".join(parts) or None

    def model_file(self, rank: int) -> str:
        """The option of that rank, from 1, as a model file."""
        if not 1 <= rank <= len(self.options):
            mend = f"Choose a rank from 1 to {len(self.options)}."
            raise InputError(Place("--emit"), f"there is no option {rank}", mend)
        option = self.options[rank - 1]
        title = "".join(c if c.isprintable() else " " for c in option.description)
        return (
            f"# Design: {title}.\n# Check it with: sidi report FILE --data "
            f"{option.data}\n{dumps(option.case)}"
        )


def design(case: Case, *, budget: Budget | None = None) -> Design:
    """The options share the time limit; one that overruns its part is marked unsettled."""
    budget = budget or Budget()
    options = [Option("none", "change nothing", 0, case), *_single_steps(case)]
    current, *tried = _try(options, budget)
    if not any(option.unique == "almost_all" for option in (current, *tried)):
        tried += _try(
            list(_with_measurements([current, *sorted(tried, key=Option.ambiguity)])), budget
        )
    return Design(case, current, tuple(sorted(tried, key=Option.ambiguity)))


def _try(options: Sequence[Option], budget: Budget) -> Iterator[Option]:
    for done, option in enumerate(options):
        budget.tell("trying experiments", done, len(options))
        share = replace(budget.part(min(4 / (len(options) - done), 0.5)), progress=None)
        values = option.case.values
        try:
            budget.check()
            data, request = invariants(option.case.model, option.data), Request(degree=0, members=0)
            yield replace(
                option,
                findings=investigate(data, values, share, combinations=False, request=request),
            )
        except Unsettled as reason:
            yield replace(option, declined=explain(reason, budget))


def _measuring(case: Case, names: Sequence[str]) -> Case:
    return replace(case, model=replace(case.model, known=(*case.model.known, *names)))


def _single_steps(case: Case) -> Iterator[Option]:
    model = case.model
    base, states = model.experiments[0], list(enumerate(model.states))

    def only(i: int) -> Row:
        return tuple(model.ring.number(int(i == k)) for k in range(model.size))

    def start(i: int) -> Experiment:
        return replace(base, name=_fresh(f"start in {model.states[i]}", model), weights=only(i))

    def option(kind: str, description: str, changes: int, *experiments: Experiment) -> Option:
        changed = validated(replace(case, model=replace(model, experiments=experiments)))
        return Option(kind, description, changes, changed)

    if not why_no_tracks(model):
        yield Option("track", "track particles", 1, case, "trajectories")
    for i, state in states if model.size > 1 else []:
        if all(list(e.outputs.values()) != [only(i)] for e in model.experiments):
            name = f"n_{state}"
            alone = (replace(e, outputs={name: only(i)}) for e in model.experiments)
            yield option("observe", f"observe state {state} alone", 1, *alone)
        if all(
            only(i) not in e.outputs.values() and f"n_{state}" not in e.outputs
            for e in model.experiments
        ):
            beside = (
                replace(e, outputs={**e.outputs, f"n_{state}": only(i)}) for e in model.experiments
            )
            yield option("also_observe", f"also observe state {state}", 1, *beside)
    new = [(i, s) for i, s in states if all(e.weights != only(i) for e in model.experiments)]
    for i, state in new:
        yield option("add_start", f"add a start in state {state}", 1, *model.experiments, start(i))
        if len(model.experiments) == 1:
            yield option("start", f"start in state {state}", 1, start(i))
    for name in model.unknowns:
        yield Option("measure", f"measure {name}", 1, _measuring(case, [name]))
    for (i, one), (j, two) in itertools.combinations(new if len(model.experiments) == 1 else [], 2):
        yield option(
            "two_starts", f"two starts: in state {one}, and in state {two}", 2, start(i), start(j)
        )


def _with_measurements(ranked: Sequence[Option]) -> Iterator[Option]:
    """No one step is enough: to the best few, add the measurements that remove their families."""
    for option in [ranked[0], *[o for o in ranked[1:] if o.kind != "measure"][:4]]:
        names = option.findings.analysis.measure if option.findings else ()
        if names and option.changes + len(names) > 1:
            steps = [option.description] * bool(option.changes) + [f"measure {', '.join(names)}"]
            case = _measuring(option.case, names)
            yield Option(
                "combined", ", and ".join(steps), option.changes + len(names), case, option.data
            )


def _fresh(name: str, model: Model) -> str:
    taken = {experiment.name for experiment in model.experiments}
    return next(new for k in itertools.count() if (new := name + "'" * k) not in taken)
