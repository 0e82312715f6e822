"""Density data. Its complete invariant is H(s, z) = C (sI - M(z))^-1 a, in lowest terms.

An arbitrary start leaves only the input-output equations.
"""

from __future__ import annotations

import random
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeAlias

from flint import fmpq

from sidi.algebra.linear import Span, apply, dot, total, transpose
from sidi.algebra.rational import Rational, Scalar
from sidi.errors import Unsettled
from sidi.model.model import Experiment, Instance, Model, S, Z
from sidi.symbolic.data.invariants import Exact, Invariant, Invariants, Motion, Target, random_point
from sidi.symbolic.data.relations import (
    Relation,
    dependencies,
    observed_order,
    random_minor,
    relations,
    single_equation,
)
from sidi.symbolic.data.resolvent import (
    PLANE,
    adjugate_times,
    by_orders,
    cancelled,
    characteristic_polynomial,
    derivative_name,
    in_plane,
    in_s,
    symbol,
)

Fraction: TypeAlias = tuple[Rational, Rational]  # den, num


def transfer(instance: Instance, experiment: Experiment, reduce: bool = True) -> list[Fraction]:
    """H for each output of an experiment whose start is not arbitrary."""
    matrix = symbol(instance, experiment)
    characteristic = characteristic_polynomial(matrix)
    vectors = adjugate_times(matrix, characteristic, instance.weights(experiment))
    found = []
    for row in map(instance.row, experiment.outputs.values()):
        den, nums = in_s(characteristic), [in_s([dot(row, vector) for vector in vectors])]
        if reduce:
            den, nums = cancelled(den, nums)
        found.append((den, nums[0]))
    return found


class Density(Invariants):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._derived: dict[int, list[tuple[Rational, ...]]] = {}

    def samples(self, instance: Instance, rng: random.Random) -> Iterator[list[Scalar]]:
        """At a random z: C M^k a for k < 2n, which fix H; or the relations among the rows C M^k."""
        while True:
            found, z = [], rng.getrandbits(60)
            for experiment in self.model.experiments:
                matrix = instance.matrix(z if experiment.profile else 0)
                outputs = [instance.row(row) for row in experiment.outputs.values()]
                if experiment.weights == "arbitrary":
                    found += [c for _, cs in dependencies(matrix, outputs) for c in cs.values()]
                    continue
                state = instance.weights(experiment)
                for _ in range(2 * self.model.size):
                    found += apply(outputs, state)
                    state = apply(matrix, state)
            yield found

    @cached_property
    def _anywhere(self) -> dict[str, fmpq]:
        rng = random.Random(0)
        extra = {name: fmpq(rng.getrandbits(40)) for name in self.extra_unknowns}
        return random_point(self.model, rng) | extra

    def _polynomials(self, index: int) -> list[tuple[Rational, ...]]:
        """The fractions of an experiment, or its relations if its start is arbitrary."""
        if index not in self._derived:
            experiment = self.model.experiments[index]
            if experiment.weights == "arbitrary":
                self._derived[index] = [tuple(r) for r in relations(self.variables, experiment)]
            else:
                trial = transfer(in_plane(self.model, self._anywhere), experiment)
                cancels = any(den.degree(S) < self.model.size for den, _ in trial)
                self._derived[index] = list(transfer(self.variables, experiment, cancels))
        return self._derived[index]

    def derive(self) -> None:
        for index in range(len(self.model.experiments)):
            self._polynomials(index)

    def functions(self) -> list[Rational]:
        found: list[Rational] = []
        for index, experiment in enumerate(self.model.experiments):
            groups = self._polynomials(index)
            if experiment.weights == "stationary":  # more may cancel once w is the equilibrium
                values = {name: self._anywhere[name] for name in self.model.parameters}
                trial = transfer(in_plane(self.model, values), experiment)
                if any(a[0].degree(S) < b[0].degree(S) for a, b in zip(trial, groups, strict=True)):
                    groups = list(transfer(self.model.symbolic, experiment))
            found += [c for group in groups for part in group for c in by_orders(part).values()]
        return self.written_out(found)

    def target(self, values: Exact, *, generic: bool = False) -> Target:
        reference, ring = in_plane(self.model, values), self.model.ring
        differences: list[Rational] = []
        nonzero: list[Rational] = []
        shown = PLANE.number(1)  # the factors of det(sI - M) that the data show
        for index, experiment in enumerate(self.model.experiments):
            if experiment.weights == "arbitrary":
                wanted = relations(reference, experiment)
                differences += self._obey(index, wanted)
                # Outputs that obey more relations obey these too, yet their data differ.
                if len(wanted) > 1 or not (generic or _is_prime(wanted[0][0])):
                    nonzero += self._independent(values, experiment)
                matrix = symbol(reference, experiment)
                dens = [
                    single_equation(matrix, reference.row(c)) for c in experiment.outputs.values()
                ]
            else:
                fractions = transfer(reference, experiment)
                for (den, num), fraction in zip(self._polynomials(index), fractions, strict=True):
                    den0, num0 = (part.substitute({}, ring) for part in fraction)
                    if den0.degree(S) == den.degree(S):
                        differences += [den - den0, num - num0]
                    else:
                        differences.append(num * den0 - num0 * den)
                dens = [den for den, _ in fractions]
            for den in dens if experiment.profile else []:
                shown *= (den / shown).top()
        equations = [c for difference in differences for c in by_orders(difference).values()]
        system = self.system(values, equations, nonzero)
        counts = self._shown_motions(values, shown)
        return Target(tuple(counts), tuple(counts.values()), lambda assignment: system)

    def _obey(self, index: int, wanted: list[Relation]) -> list[Rational]:
        """Polynomials in s and z that vanish where the outputs obey these relations."""
        experiment, ring = self.model.experiments[index], self.model.ring
        wanted = [[part.substitute({}, ring) for part in relation] for relation in wanted]
        if len(wanted) == 1:
            ((equation,),) = self._polynomials(index)
            if equation.degree(S) == wanted[0][0].degree(S):
                return [equation - wanted[0][0]]
        columns = transpose(symbol(self.variables, experiment))
        found: list[Rational] = []
        for relation in wanted:
            terms = []
            for part, row in zip(relation, experiment.outputs.values(), strict=True):
                power = self.variables.row(row)
                for coefficient in part.coefficients(S):
                    terms.append([coefficient * entry for entry in power])
                    power = apply(columns, power)
            found += map(total, transpose(terms))
        return found

    def _independent(self, values: Exact, experiment: Experiment) -> list[Rational]:
        """Not zero where the outputs obey no more relations than at `values`."""
        rng = random.Random(0)
        z = rng.getrandbits(32) if experiment.profile else 0
        reference, columns = self.model.at(values), transpose(self.variables.matrix(z))
        written = list(experiment.outputs.values())
        rows: list[list[Rational]] = []
        for (output, order), _ in dependencies(reference.matrix(z), [*map(reference.row, written)]):
            for k in range(order):
                rows.append(apply(columns, rows[-1]) if k else self.variables.row(written[output]))
        return [random_minor(rows, rng)] if rows else []

    def _shown_motions(self, values: Exact, shown: Rational) -> dict[Motion, int]:
        """For large z each root s of `shown` is a state's motion plus O(1), by Gershgorin."""
        counts: dict[Motion, int] = {}
        if self.model.dynamics.switches_in_place:
            for motion in dict.fromkeys(self.model.at(values).motions):
                drift = sum((PLANE[Z] ** k * c for k, c in enumerate(motion, 1)), PLANE[S])
                if count := shown.substitute({S: drift}).coefficients(Z)[-1].degree(S):
                    counts[motion] = count
        return counts

    def canonical(self, values: Exact) -> dict[tuple[Any, ...], Invariant]:
        reference, found = in_plane(self.model, values), {}
        for index, experiment in enumerate(self.model.experiments):
            outputs = list(experiment.outputs)
            where = f" (experiment {experiment.name})" * (len(self.model.experiments) > 1)
            parts: list[tuple[tuple[int, ...], str, str, Rational]] = []
            if experiment.weights == "arbitrary":
                for k, relation in enumerate(relations(reference, experiment)):
                    title = f"the input-output equation of {outputs[k]}"
                    parts += [((0, k, j), outputs[j], title, p) for j, p in enumerate(relation)]
            else:
                for k, (den, num) in enumerate(transfer(reference, experiment)):
                    parts.append(((0, k), outputs[k], "the input-output equation", den))
                    parts.append(((1, k), "f", f"the numerator of H for {outputs[k]}", num))
            for key, output, title, polynomial in parts:
                for (t, x), value in by_orders(polynomial).items():
                    term = derivative_name(output, (t, x))
                    meaning = f"the coefficient of {term} in {title}{where}"
                    found[index, key, -t - x, -t] = Invariant(term, meaning, value.exactly_at({}))
        return found

    def caveats(self) -> list[str]:
        """Check that the experiments with an arbitrary start can fix their equations.

        One start spans a cyclic subspace. In space, unrelated profiles make up for that, because
        no differential equation in x ties them; a well-mixed start is a single vector.
        """
        rng, instance, notes = random.Random(1), self.model.at(self._anywhere), []
        for experiment in self.model.experiments:
            if experiment.weights != "arbitrary" or len(experiment.outputs) == 1:
                continue
            matrix = instance.matrix(rng.getrandbits(40) if experiment.profile else 0)
            outputs = [instance.row(row) for row in experiment.outputs.values()]
            state, span = [fmpq(rng.getrandbits(40)) for _ in matrix], Span()
            signals = []
            for _ in range(2 * len(matrix)):
                signals.append(apply(outputs, state))
                state = apply(matrix, state)
            for k in range(len(matrix)):
                span.add([y for signal in signals[k : k + len(matrix)] for y in signal])
            if len(span) == observed_order(matrix, outputs):
                continue
            if experiment.profile is None:
                raise Unsettled(
                    "the observed part of the model is not cyclic, so one arbitrary start does "
                    "not fix its input-output equations; write the weights as parameters"
                )
            notes.append(
                "The observed part of the model is not cyclic, so one Fourier mode does not fix "
                "its equations. The verdicts need starting profiles that are unrelated."
            )
        return notes


def _is_prime(polynomial: Rational) -> bool:
    """Has it no factor over the complex numbers? So it is if irreducible, with a smooth point."""
    equation = polynomial.numerator
    at_rest = equation.subs({PLANE.index[Z]: 0}).factor()[1]
    smooth = any(factor.total_degree() == power == 1 for factor, power in at_rest)
    return smooth and [power for _, power in equation.factor()[1]] == [1]
