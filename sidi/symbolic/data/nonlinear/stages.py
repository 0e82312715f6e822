"""An experiment with doses, changes or switches, as plain initial value problems: from three sides.

- "most": generic inputs stand for them. That says at least as much as the experiment does.
- "first": the phases whose start is known exactly, which are the first and any that follow rest.
- "each": every phase, started as if the earlier ones had taken no time. A rank can only fall in
  that limit, so it bounds the rank from below for almost all lengths of the phases.

In a linear model the responses to doses add up, and each begins at a known time, so there "most" is
as a rule exact.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from sidi.algebra.rational import Rational
from sidi.errors import Unsettled
from sidi.model.dynamics.regime import Regime, at_start, regime, switched
from sidi.model.dynamics.terms import Row, summands
from sidi.model.dynamics.variables import TIME, is_varying, placeholder
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.inputs import used_inputs
from sidi.model.model import Model
from sidi.model.steady.state import Start, start_of

View: TypeAlias = Literal["most", "first", "each"]
LATER_PHASES = (
    "a series shows the outputs only up to the next dose or switch, and none that starts as 0/0; "
    "what the rest adds is open"
)
_MOST_PHASES = 24  # of one experiment, that "each" looks at


@dataclass(frozen=True)
class Stage:
    """One initial value problem."""

    name: str
    regime: Regime
    start: Start
    switches: tuple[str, ...] = ()  # the calls that are generic inputs here
    driven: Mapping[str, tuple[int, Rational]] = field(
        default_factory=dict
    )  # by input: state, gain
    unswitched: Stage | None = None  # if it begins at an unknown `time`: had nothing switched
    time: Rational | None = None

    def showing(self, name: str, value: Rational) -> Stage:
        outputs = {**self.regime.outputs, name: (value,)}
        return replace(self, regime=replace(self.regime, outputs=outputs))


class Phase(NamedTuple):
    begin: float
    stage: Stage
    is_exact: bool  # is its start?
    is_blank: bool  # is it at rest, with no output?


def dose_input(state: str) -> str:
    return f"[dose into {state}]"


class Course:
    """The phases of one experiment. Switches at unknown times are in the order of the first set."""

    def __init__(self, model: Model, experiment: Experiment) -> None:
        self.model, self.experiment, self.dynamics = model, experiment, experiment.dynamics
        self.states = [*map(placeholder, model.states)]
        self.outputs = {
            y: own for y, own in experiment.outputs.items() if y not in experiment.endpoint
        }
        self.until = math.inf if experiment.endpoint else experiment.until
        known = [t for d in experiment.doses for t in (d.time, d.time + d.duration)]
        known += [change.time for change in experiment.changes]
        times = dict.fromkeys(
            [self.dynamics.zero, *map(model.ring.number, known), *experiment.switch_times]
        )
        self.times = sorted(
            (t for t in times if t == 0 or self._when(t) < self.until), key=self._when
        )
        self.ends_in_jump = any(t and float(t) == self.until for t in known)

    def _when(self, time: Rational) -> float:
        if time.constant is not None:
            return float(time.constant)
        given = next((own.values for own in self.model.sets.values()), {})
        value = time.at({x: float(given.get(x, 1)) for x in time.names}, float)
        return float(min(max(value, 1e-300), self.until * (1 - 1e-9)))

    @cached_property
    def start(self) -> Start:
        return start_of(self.model, self.experiment)

    def _regime(self, index: int, shift: Rational | None = None) -> Regime:
        """That of a phase, with its infusions. The clock is put forward by `shift`."""
        passed = self.times[: index + 1]
        given = {
            x: switched(
                self.dynamics, x, t in passed or (t.constant is not None and t.constant <= 0)
            )
            for x, t in self.dynamics.switches.items()
        }
        if shift is not None and shift != 0:
            given[TIME] = self.model.ring[TIME] + shift
        outputs = {y: terms for y, terms in self.outputs.items() if y not in self.shares}
        own, now = regime(self.dynamics, outputs, given), self._when(passed[-1])
        sides = [*own.sides]
        for dose in self.experiment.doses:
            if float(dose.time) <= now < float(dose.time + dose.duration):
                sides[dose.into] += (self.model.ring.number(dose.amount / dose.duration),)
        return replace(own, sides=tuple(sides) if self.until else ((),) * len(sides))

    def after(self, start: Start, time: Rational) -> Start:
        """The amounts after the changes and the boluses of that time."""
        amounts = [*start.amounts]
        for change in (own for own in self.experiment.changes if time == own.time):
            before = dict(zip(self.states, start.amounts, strict=True)) | {TIME: time}
            for state, value in change.values:
                if not self.dynamics.calls.keys().isdisjoint(value.names):
                    raise Unsettled("a change sets a state to a function that is not rational")
                amounts[state] = value.substitute(before)
        for dose in (own for own in self.experiment.doses if time == own.time and not own.duration):
            amounts[dose.into] += dose.amount
        return start._replace(amounts=tuple(amounts))

    def _vanish(self, rows: Iterable[Row], start: Start) -> bool:
        """Are these sums 0 at the start, whatever the parameters are?"""
        values, zero = dict(zip(self.states, start.amounts, strict=True)), self.dynamics.zero
        try:
            return all(sum((f.substitute(values) for f in row), zero) == 0 for row in rows)
        except ZeroDivisionError:
            return False

    def _rests(self, own: Regime, start: Start) -> bool:
        if not self.experiment.is_balanced:
            return self._vanish(own.sides, start)
        before = regime(self.experiment.before, {}, at_start(self.experiment.before))
        is_same = own.sides == before.sides and before.calls.items() <= own.calls.items()
        return is_same and start == self.start

    @cached_property
    def shares(self) -> dict[str, Row]:
        """The outputs that are 0/0 at the start, as a share of nothing is. They have no series."""
        rows = {y: summands(terms, self.model.states) for y, terms in self.outputs.items()}
        quotients = {
            y: [f for f in row if {*f.bottom().names} & {*self.states}] for y, row in rows.items()
        }
        if not any(quotients.values()):
            return {}
        start = self.after(self.start, self.dynamics.zero)
        return {
            y: rows[y]
            for y, own in quotients.items()
            if any(self._vanish([(f.top(),), (f.bottom(),)], start) for f in own)
        }

    @cached_property
    def phases(self) -> list[Phase]:
        found, start, is_exact = list[Phase](), self.start, True
        for k, time in enumerate(self.times[:_MOST_PHASES]):
            start, shift = self.after(start, time), time if is_exact else None
            stage = Stage(self.experiment.name, self._regime(k, shift), start)
            if time.names:
                unswitched = replace(stage, regime=self._regime(k - 1, shift))
                stage = replace(stage, unswitched=unswitched, time=time)
            rests = is_exact and time != self.times[-1] and self._rests(stage.regime, start)
            is_blank = (
                rests and not time.names and self._vanish(stage.regime.outputs.values(), start)
            )
            if rests:
                stage = replace(stage, regime=replace(stage.regime, sides=((),) * len(self.states)))
            found.append(Phase(self._when(time), stage, is_exact, is_blank))
            is_exact = rests
        return found

    @property
    def is_plain(self) -> bool:
        """Is the start of every phase known?"""
        if self.shares or self.ends_in_jump or len(self.times) > _MOST_PHASES:
            return False
        return len(self.times) == 1 or self.phases[-1].is_exact

    @property
    def is_exact(self) -> bool:
        """Does the experiment say all that its view "most" does?"""
        experiment, doses = self.experiment, self.experiment.doses
        if self.is_plain or not self.model.has_matrices:
            return self.is_plain
        events = {(t, d.into) for d in doses for t in (d.time, d.time + d.duration)}
        is_empty = all(amount == 0 for amount in self.start.amounts) and not experiment.drives
        is_apart = is_empty or all(d.time for d in doses if d.duration)
        return (
            is_apart and len(events) == len({t for t, _ in events}) and not used_inputs(experiment)
        )

    def stages(self, view: View) -> list[Stage]:
        found: list[Stage] = []
        if view == "most" and not self.is_plain:
            found.append(self._generic())
        else:
            for phase in itertools.takewhile(
                lambda own: own.is_exact or view == "each", self.phases
            ):
                # Of phases that differ only in their start, a few say what all do.
                if (
                    not phase.is_blank
                    and sum(own.regime == phase.stage.regime for own in found) < 3
                ):
                    found.append(phase.stage)
        return [*(own for own in found if own.regime.outputs), *self._endpoint()]

    def _generic(self) -> Stage:
        ring, dynamics, zero = self.model.ring, self.dynamics, self.dynamics.zero
        given = {
            x: ring[x] if t != 0 and t in self.times else switched(dynamics, x, self._when(t) <= 0)
            for x, t in dynamics.switches.items()
        }
        later = (
            d
            for d in self.experiment.doses
            if (d.time or d.duration) and float(d.time) <= self.until
        )
        driven = {dose_input(self.model.states[d.into]): (d.into, zero + 1) for d in later}
        switches = tuple(x for x, value in given.items() if value.names)
        stage = Stage(
            self.experiment.name,
            regime(dynamics, self.outputs, given),
            self.after(self.start, zero),
            switches,
            driven,
        )
        outputs = {y: row for y, row in stage.regime.outputs.items() if y not in self.shares}
        for y in self.shares:  # the parts of a quotient say at least what it does
            parts = (part for f in stage.regime.outputs[y] for part in (f.top(), f.bottom()))
            outputs |= {f"[part {k} of {y}]": (part,) for k, part in enumerate(parts)}
        stage = replace(stage, regime=replace(stage.regime, outputs=outputs))
        for k, time in enumerate(t for t in self.times if t.names):
            stage = stage.showing(f"[time {k}]", time)
        for k, change in enumerate(self.experiment.changes):
            changed = {self.states[state] for state, _ in change.values}
            for state, value in change.values if 0 < float(change.time) <= self.until else ():
                jump, name = value - ring[self.states[state]], f"[change {k} of {state}]"
                # A strong, short pull has the effect of the change; or else the jump is shown.
                is_pulled = changed.isdisjoint(value.names) or not any(map(is_varying, jump.names))
                driven[name] = state, jump if is_pulled else zero + 1
                stage = stage if is_pulled else stage.showing(name, jump)
        return stage

    def _endpoint(self) -> Iterator[Stage]:
        experiment = self.experiment
        if not experiment.endpoint:
            return
        last = self.phases[-1].stage
        if (
            not self.is_plain
            or last.start.constraints
            or used_inputs(experiment)
            or last.regime.is_timed
        ):
            raise Unsettled("a steady state is measured after doses, inputs or an earlier one")
        given = {x: switched(self.dynamics, x, True) for x in self.dynamics.switches}
        own = regime(self.dynamics, {y: experiment.outputs[y] for y in experiment.endpoint}, given)
        start = start_of(self.model, experiment, (own, last.start))
        yield Stage(experiment.name, replace(own, sides=((),) * len(self.states)), start)

    def spans(self) -> list[tuple[float, float]]:
        """The stretches of time in which something new shows, as far as verdicts rest on them."""
        if self.is_plain or not self.is_exact:
            ends = [*map(self._when, self.times[1:]), math.inf]
            pairs = zip(self.phases, ends, strict=False)
            return [(own.begin, end) for own, end in pairs if own.is_exact and not own.is_blank]
        # Beside a start, a dose at t = 0 cannot be told from it, and the next one can.
        rows = regime(self.dynamics, self.outputs, {})
        is_blank = self._vanish((*rows.sides, *rows.outputs.values()), self.start)
        firsts = {d.into: d.time for d in reversed(self.experiment.doses) if is_blank or d.time}
        cuts = sorted({*map(float, firsts.values()), *[0.0] * (not is_blank)})
        return [*itertools.pairwise([*cuts, math.inf])]


def is_bound_exact(model: Model) -> bool:
    """Do the doses and switches say all that generic inputs would?"""
    return all(Course(model, experiment).is_exact for experiment in model.experiments)
