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
from sidi.algebra.linear import eliminate
from sidi.algebra.rational import Rational, Ring
from sidi.errors import Unsettled
from sidi.model.dynamics.variables import is_start
from sidi.model.model import Model
from sidi.symbolic.data.invariants import Invariants
from sidi.symbolic.data.nonlinear.ball_rank import Gain, check_rank
from sidi.symbolic.data.nonlinear.circuit import Circuit
from sidi.symbolic.data.nonlinear.constants import (
    RandomCalls,
    add_calls,
    add_steady_gradients,
    generic_inputs,
)
from sidi.symbolic.data.nonlinear.dosing import dose_input, is_bound_exact
from sidi.symbolic.data.nonlinear.elimination import Elimination
from sidi.symbolic.data.nonlinear.ode import ode_of
from sidi.symbolic.data.nonlinear.series import Constants, Series
from sidi.symbolic.symmetry.scalings import Scaling, invariant_monomials, scalings

_ATTEMPTS = 60
_SHORT, _SHORT_TERMS = 3e5, 5000  # the work and the size of an equation that is worth taking apart


class TimeCourses(Invariants):
    def __init__(self, model: Model, is_first_phase: bool = False) -> None:
        super().__init__(model)
        if not is_first_phase and not is_bound_exact(model):
            self.lower = TimeCourses(model, is_first_phase=True)
        self.odes = [
            ode_of(model, index, is_first_phase) for index in range(len(model.experiments))
        ]
        self.circuits = [Circuit(ode) for ode in self.odes]
        if self.has_calls or self.steady_unknowns:
            what = "exp, log or a power" if self.has_calls else "a steady state without a formula"
            self.why_no_sets = (
                f"with {what} in the model, sidi cannot list the equivalents of a set"
            )

    @property
    def has_calls(self) -> bool:
        return any(ode.calls for ode in self.odes)

    @property
    def steady_unknowns(self) -> list[str]:
        """The steady states that have no formula."""
        return [name for ode in self.odes for name in ode.constraints]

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
        used = {x for ode in self.odes for f in ode.functions() for x in f.names}
        return len(used.intersection(self.model.unknowns)) - len(self.scalings)

    def random_point(
        self, rng: random.Random, bits: int = 31, field: Field = LARGE
    ) -> dict[str, fmpq]:
        """Steady states without a formula are drawn too, and rates are solved for instead."""
        names = (*self.model.parameters, *self.steady_unknowns)
        point = {x: fmpq(rng.randrange(2, 2**bits)) for x in names}
        if not self.steady_unknowns:
            return point
        ring = Ring(point)
        equations = [f.substitute({}, ring) for ode in self.odes for f in ode.constraints.values()]
        solved, left = eliminate(equations, self.model.parameters)
        if not left:
            return point | {name: formula.exactly_at(point) for name, formula in solved.items()}
        return _with_modular_root(point, solved, left, rng, field)

    def inputs(
        self, lift: Callable[[fmpq], Any], seed: object, index: int
    ) -> Callable[[str, int], Any]:
        """Generic inputs for an experiment. They go by position, as those of two models pair up."""
        own, names = (
            generic_inputs(lift, (seed, index)),
            [*self.model.inputs, *map(dose_input, self.model.states)],
        )
        return lambda name, order: own(str(names.index(name)), order)

    def at(
        self,
        values: Mapping[str, Any],
        field: Field,
        seed: object,
        gradients: Mapping[str, Any] | None = None,
        calls: RandomCalls | None = None,
    ) -> list[Series]:
        """The series of each experiment. `seed` decides the inputs, and the values of calls."""
        calls, found = calls or RandomCalls(field.number, seed), []
        for k, circuit in enumerate(self.circuits):
            numbers = {name: field.number(value) for name, value in values.items()}
            point = Constants(field.number, numbers, self.inputs(field.number, seed, k))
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


def _with_modular_root(
    point: dict[str, fmpq],
    solved: Mapping[str, Rational],
    left: Sequence[Rational],
    rng: random.Random,
    field: Field,
) -> dict[str, fmpq]:
    """A point that is steady modulo the prime, if one equation is left and has a root there."""
    for _ in range(_ATTEMPTS if len(left) == 1 else 0):
        name = left[0].names[-1]
        point = {x: fmpq(rng.randrange(2, field.prime)) for x in point}
        parts = left[0].top().coefficients(name)
        for root, _ in field.poly([part.exactly_at(point) for part in parts]).roots()[:1]:
            point[name] = fmpq(int(root))
            return point | {x: formula.exactly_at(point) for x, formula in solved.items()}
    raise Unsettled("no steady state was found to judge the model at; give the start as amounts")
