"""The frozen model: n_t = M(z) n, observed as y = C n, started from n(x, 0) = a f(x)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

from flint import fmpq

from sidi.algebra.linear import Matrix, solve, total
from sidi.algebra.rational import Lift, Rational, Ring, Scalar, Values
from sidi.errors import Place
from sidi.model.profile import Profile

Row: TypeAlias = tuple[Rational, ...]
Weights: TypeAlias = Row | Literal["stationary", "arbitrary"]

# sidi's own variables. The brackets keep them apart from any name that a user can write.
S, Z = "[s]", "[z]"


def equilibrium_names(size: int) -> list[str]:
    """Extra unknowns for a stationary start; the last weight is 1 minus their sum."""
    return [f"[w{i}]" for i in range(size - 1)]


def start_names(size: int) -> list[str]:
    """Variables that stand for known weights, so that one derivation serves many starts."""
    return [f"[a{i}]" for i in range(size)]


@dataclass(frozen=True)
class Experiment:
    name: str
    weights: Weights
    profile: Profile | None  # None: well mixed
    outputs: Mapping[str, Row]

    @property
    def sees_total(self) -> bool:
        return any(all(weight == 1 for weight in row) for row in self.outputs.values())


@dataclass(frozen=True)
class Condition:
    """`low <= expression <= high` holds in an admissible parameter set."""

    what: str
    expression: Rational
    low: fmpq | None
    high: fmpq | None = None

    @cached_property
    def margins(self) -> list[tuple[bool, Rational]]:
        """What must not be negative, and whether it stands for the lower end."""
        ends = ((True, self.low, 1), (False, self.high, -1))
        return [(low, (self.expression - end) * sign) for low, end, sign in ends if end is not None]

    def complaint(self, below: bool) -> str:
        if below:
            return (
                f"{self.what} is negative" if self.low == 0 else f"{self.what} is below {self.low}"
            )
        return f"{self.what} is above {self.high}"


@dataclass(frozen=True)
class ParameterSet:
    name: str
    values: Mapping[str, fmpq]
    place: Place


@dataclass(frozen=True, eq=False)
class Dynamics:
    """M(z) = sum of `operator[k] z^k`, with z for d/dx."""

    states: tuple[str, ...]
    operator: tuple[tuple[Row, ...], ...]
    names: tuple[str, ...]  # every name that was written in it
    conditions: tuple[Condition, ...]
    divisors: Row  # what the entries, as written, divide by
    not_particles: str | None  # why no single particle obeys these equations
    written: Mapping[str, Any]  # the keys of the file that gave all this

    @cached_property
    def rates_have_signs(self) -> bool:
        """Does every admissible set have rates that are not negative?"""
        if "equations" not in self.written:
            return True
        signed, flow = {c.expression for c in self.conditions}, self.operator[0]
        rates = (entry for i, row in enumerate(flow) for j, entry in enumerate(row) if i != j)
        return all(
            rate in signed if rate.constant is None else rate.constant >= 0 for rate in rates
        )

    @cached_property
    def switches_in_place(self) -> bool:
        """Is every derivative in x on the diagonal, so that each state has a motion of its own?"""
        return all(
            entry == 0
            for matrix in self.operator[1:]
            for i, row in enumerate(matrix)
            for j, entry in enumerate(row)
            if i != j
        )


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    file: str
    ring: Ring
    dynamics: Dynamics
    experiments: tuple[Experiment, ...]
    known: tuple[str, ...]
    bounds: tuple[Condition, ...]
    sets: Mapping[str, ParameterSet]
    warnings: tuple[str, ...] = ()

    @property
    def states(self) -> tuple[str, ...]:
        return self.dynamics.states

    @property
    def size(self) -> int:
        return len(self.dynamics.states)

    @property
    def stationary(self) -> bool:
        return any(experiment.weights == "stationary" for experiment in self.experiments)

    def experiment_entries(self) -> Iterator[Rational]:
        for experiment in self.experiments:
            if not isinstance(experiment.weights, str):
                yield from experiment.weights
            for row in experiment.outputs.values():
                yield from row

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """All parameters, known or not."""
        used = {*self.dynamics.names, *(x for e in self.experiment_entries() for x in e.names)}
        return tuple(name for name in self.ring.names if name in used)

    @cached_property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name not in self.known)

    @cached_property
    def quantities(self) -> dict[str, Rational]:
        """What gets a verdict."""
        return {name: self.ring[name] for name in self.unknowns}

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """What makes a set admissible, apart from the user's bounds."""
        found = list(self.dynamics.conditions)
        for experiment in self.experiments:
            if not isinstance(experiment.weights, str):
                found += [
                    Condition(f"the weight of state {state}", weight, fmpq(0), fmpq(1))
                    for state, weight in zip(self.states, experiment.weights, strict=True)
                    if weight.names
                ]
        return tuple(found)

    @cached_property
    def divisors(self) -> Row:
        """Polynomials that must not vanish for the model to be defined."""
        found = [*self.dynamics.divisors, *(e.bottom() for e in self.experiment_entries())]
        return tuple(dict.fromkeys(divisor for divisor in found if divisor.names))

    def at(self, values: Values, lift: Lift | None = None) -> Instance:
        return Instance(self, values, lift)

    @cached_property
    def symbolic(self) -> Instance:
        """The model with its parameters left as variables, and the equilibrium written out."""
        return self.at({name: self.ring[name] for name in self.parameters}, self.ring.number)


@dataclass(frozen=True, eq=False)
class Instance:
    """The matrices of a model at one point, in any kind of number."""

    model: Model
    values: Values
    lift: Lift | None

    def number(self, value: int) -> Scalar:
        return self.lift(fmpq(value)) if self.lift else fmpq(value)

    def row(self, entries: Sequence[Rational]) -> list[Scalar]:
        return [entry.at(self.values, self.lift) for entry in entries]

    @cached_property
    def operator(self) -> list[list[list[Scalar]]]:
        return [[self.row(row) for row in matrix] for matrix in self.model.dynamics.operator]

    def matrix(self, z: Scalar) -> list[list[Scalar]]:
        """M(z)."""
        result = self.operator[-1]
        for matrix in reversed(self.operator[:-1]):
            result = [
                [z * a + b for a, b in zip(high, low, strict=True)]
                for high, low in zip(result, matrix, strict=True)
            ]
        return result

    @cached_property
    def motions(self) -> list[tuple[Scalar, ...]]:
        """For each state, its coefficients of z, z^2, ...: minus the velocity, the diffusion."""
        return [tuple(m[i][i] for m in self.operator[1:]) for i in range(self.model.size)]

    @cached_property
    def generator(self) -> list[list[Scalar]]:
        """Q: `generator[i][j]` is the rate from i to j, and each row sums to 0."""
        states, flow = range(self.model.size), self.operator[0]
        return [
            [flow[j][i] - total(row[i] for row in flow) if i == j else flow[j][i] for j in states]
            for i in states
        ]

    @cached_property
    def equilibrium(self) -> list[Scalar]:
        """w with Q^T w = 0 and sum 1. Raises ZeroDivisionError unless there is exactly one."""
        size, one = self.model.size, self.number(1)
        names = equilibrium_names(size)
        if all(name in self.values for name in names):
            given = [self.values[name] for name in names]
            return [*given, one - sum(given, self.number(0))]
        balance: Matrix = [*([q[j] for q in self.generator] for j in range(size - 1)), [one] * size]
        return solve(balance, [[*[self.number(0)] * (size - 1), one]])[0]

    def weights(self, experiment: Experiment) -> list[Scalar]:
        """The vector a of an experiment whose start is not arbitrary."""
        if isinstance(experiment.weights, str):
            assert experiment.weights == "stationary"
            return self.equilibrium
        return self.row(experiment.weights)
