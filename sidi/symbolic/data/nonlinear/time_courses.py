"""The time courses of a model that is not linear. Two sets have the same ones iff their outputs
have the same Taylor coefficients at t = 0, in every experiment and for a generic input.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from flint import fmpq

from sidi.algebra.fields import LARGE, RATIONALS, Field
from sidi.algebra.jets import Gradients, Jet
from sidi.algebra.rational import Rational, Ring
from sidi.errors import Unsettled
from sidi.model.dynamics.variables import is_start
from sidi.model.model import Model
from sidi.model.steady.points import steady_point
from sidi.symbolic.data.invariants import Invariants
from sidi.symbolic.data.nonlinear.ball_rank import Gain, check_rank
from sidi.symbolic.data.nonlinear.circuit import Circuit
from sidi.symbolic.data.nonlinear.constants import (
    RandomCalls,
    add_calls,
    add_steady_gradients,
    generic_inputs,
)
from sidi.symbolic.data.nonlinear.elimination import Elimination
from sidi.symbolic.data.nonlinear.ode import Ode, ode_of
from sidi.symbolic.data.nonlinear.series import Constants, Series
from sidi.symbolic.data.nonlinear.stages import Course, Stage, View, dose_input
from sidi.symbolic.symmetry.scalings import Scaling, invariant_monomials, scalings

_SHORT, _SHORT_TERMS = 3e5, 5000  # the work and the size of an equation that is worth taking apart


class TimeCourses(Invariants):
    """With doses or switches, these are the time courses of one `view` of the experiments."""

    def __init__(self, model: Model, view: View = "most") -> None:
        super().__init__(model)
        self.view = view

    @cached_property
    def courses(self) -> list[Course]:
        return [Course(self.model, experiment) for experiment in self.model.experiments]

    def _seen(self, view: View) -> TimeCourses | None:
        if self.view != "most" or all(course.is_exact for course in self.courses):
            return None
        other = TimeCourses(self.model, view)
        other.courses = self.courses
        return other

    @cached_property
    def lower(self) -> TimeCourses | None:  # type: ignore[override]
        return self._seen("first")

    @cached_property
    def local_lower(self) -> TimeCourses | None:  # type: ignore[override]
        return self._seen("each")

    @cached_property
    def odes(self) -> list[Ode]:
        try:
            stages = [stage for course in self.courses for stage in course.stages(self.view)]
        except ZeroDivisionError:
            raise Unsettled("in some phase of an experiment, the model divides by zero") from None
        return [ode_of(self.model, self._timed(stage), k) for k, stage in enumerate(stages)]

    def _timed(self, stage: Stage) -> Stage:
        """A switch that changes the outputs' series shows its time, by the kink there."""
        if stage.unswitched is None or stage.time is None:
            return stage
        pair = TimeCourses(self.model, "each")
        pair.odes = [ode_of(self.model, own, k) for k, own in enumerate((stage, stage.unswitched))]
        point, calls = pair.random_point(random.Random(0)), RandomCalls(LARGE.number, 0)
        one, two = pair.at(point, LARGE, 0, calls=calls, is_one_input=True)
        differ = any(one.up_to(n := k or one.telling_length()) != two.up_to(n) for k in (4, 16, 0))
        return stage.showing("[time]", stage.time) if differ else stage

    @cached_property
    def circuits(self) -> list[Circuit]:
        return [Circuit(ode) for ode in self.odes]

    @property
    def why_no_sets(self) -> str | None:  # type: ignore[override]
        if not (self.has_calls or self.steady_unknowns):
            return None
        what = "exp, log or a power" if self.has_calls else "a steady state without a formula"
        return f"with {what} in the model, sidi cannot list the equivalents of a set"

    @property
    def has_calls(self) -> bool:
        return any(ode.calls for ode in self.odes)

    @property
    def steady_unknowns(self) -> list[str]:
        """The steady states that have no formula."""
        return [*dict.fromkeys(name for ode in self.odes for name in ode.constraints)]

    @cached_property
    def scalings(self) -> list[Scaling]:
        def conditions() -> Iterator[tuple[Rational, str | None, object]]:
            for k, ode in enumerate(self.odes):
                yield from ((f, x, k) for x, row in ode.sides.items() for f in row)
                yield from ((start, x, k) for x, start in ode.starts.items())
                yield from ((f, None, k) for row in ode.outputs.values() for f in row)
                yield from ((a, None, k) for call in ode.calls.values() for a in call.arguments)
                yield from ((f, f"[equation {x}]", k) for x, f in ode.constraints.items())

        free = {x for ode in self.odes for x in (*ode.sides, *ode.constraints)}
        return scalings(
            conditions(), self.model.unknowns, lambda x: x in free or x.startswith("[equation")
        )

    @cached_property
    def most_rank(self) -> int:
        """What the scalings, and the parameters that no output depends on, leave."""
        return len(self.model.unknowns) - len(self.unseen) - len(self.scalings)

    @cached_property
    def unseen(self) -> tuple[str, ...]:
        used = {name for ode in self.odes for name in ode.constants}
        return tuple(name for name in self.model.unknowns if name not in used)

    def random_point(
        self, rng: random.Random, bits: int = 31, field: Field = LARGE
    ) -> dict[str, fmpq]:
        """Steady states without a formula are drawn too, and rates are solved for instead."""
        names = (*self.model.parameters, *self.steady_unknowns)
        point = {x: fmpq(rng.randrange(2, 2**bits)) for x in names}
        if not self.steady_unknowns:
            return point
        if any(
            x in ode.calls for ode in self.odes for f in ode.constraints.values() for x in f.names
        ):
            raise Unsettled("the steady state has no formula, and depends on exp, log or a power")
        ring = Ring(point)
        equations = {x: f for ode in self.odes for x, f in ode.constraints.items()}
        own = [equation.substitute({}, ring) for equation in equations.values()]
        return steady_point(point, own, self.model.parameters, rng, field)

    def inputs(
        self, lift: Callable[[fmpq], Any], seed: object, index: int
    ) -> Callable[[str, int], Any]:
        """Generic inputs for an experiment. They go by position, as those of two models pair up."""
        own, names = (
            generic_inputs(lift, (seed, index)),
            [*self.model.inputs, *map(dose_input, self.model.states)],
        )
        return lambda name, order: own(str(names.index(name)) if name in names else name, order)

    def at(
        self,
        values: Mapping[str, Any],
        field: Field,
        seed: object,
        gradients: Mapping[str, Any] | None = None,
        calls: RandomCalls | None = None,
        is_one_input: bool = False,
    ) -> list[Series]:
        """The series of each experiment. `seed` decides the inputs, and the values of calls."""
        calls, found = calls or RandomCalls(field.number, seed), []
        numbers = {name: field.number(value) for name, value in values.items()}
        for k, circuit in enumerate(self.circuits):
            inputs = self.inputs(field.number, seed, 0 if is_one_input else k)
            point = Constants(field.number, dict(numbers), inputs)
            if gradients is not None:
                point.gradients, point.flat = dict(gradients), field.poly([])
            add_steady_gradients(point, circuit.ode)
            add_calls(point, circuit.ode, calls)
            found.append(Series(circuit, point))
        return found

    def gradients(self, point: Mapping[str, Jet], rng: random.Random) -> Gradients:
        values, seed = {name: jet.value for name, jet in point.items()}, rng.getrandbits(60)
        own = {name: jet.gradient for name, jet in point.items() if name in self.model.unknowns}
        found, gains, order = self.explore(self.at(values, LARGE, seed, own), self.most_rank)
        self.order = order if found.rank < self.most_rank else None
        if self.has_calls:
            check_rank(self.circuits, self.model, found, gains, rng)
        return found

    def rank_up_to(self, most: int, rng: random.Random) -> int:
        """An upper bound on the rank, or `most` if that is less."""
        units = {x: LARGE.poly([1]).left_shift(i) for i, x in enumerate(self.model.unknowns)}
        series = self.at(self.random_point(rng), LARGE, rng.getrandbits(60), units)
        return min(self.explore(series, min(most, self.most_rank))[0].rank, most)

    def explore(
        self, series: Sequence[Series], most: int, is_generic: bool = True
    ) -> tuple[Gradients, list[Gain], int | None]:
        """The span of the gradients, the coefficients that raised its rank, and the last order.

        From a free start at a generic point, an order that adds nothing to an experiment ends it,
        by a theorem; the order is then None. Otherwise the rank may stall and rise again.
        """
        found, gains, looked = Gradients(), list[Gain](), None
        alone, gained = [Gradients() for _ in series], dict.fromkeys(range(len(series)), 0)
        active = dict(enumerate(series))
        while active and found.rank < most:
            for k, own in list(active.items()):
                ode, order, before = own.circuit.ode, own.order, alone[k].rank
                for output, (value, gradient) in next(own).items():
                    if alone[k].add(jet := Jet(value, gradient)) and found.add(jet):
                        gains.append(Gain(k, output, order))
                if alone[k].rank > before:
                    gained[k] = order
                elif ode.has_free_start and is_generic and not (ode.calls and order < 2):
                    del active[k]
                elif order >= max(gained[k], own.latest_onset()) + ode.patience:
                    looked = max(looked or 0, active.pop(k).order - 1)
        return found, gains, looked

    def functions(self) -> list[Rational]:
        """Functions of the parameters that may be identifiable: the monomials that no scaling
        changes, and the coefficients of short input-output equations.
        """
        ring, names = self.model.ring, [x for x in self.model.unknowns if not is_start(x)]
        found = invariant_monomials(self.scalings, names, ring)
        for circuit in self.circuits:
            elimination = Elimination(circuit, RATIONALS, {}, random.Random(0))
            for relation in elimination.relations(_SHORT):
                parts = sorted(elimination.coefficients(relation).values(), key=len)
                if {*elimination.constants} <= {*ring.names} and len(relation) < _SHORT_TERMS:
                    first, *others = (elimination.function(part, ring) for part in parts)
                    found += [other / first for other in others]
        return found
