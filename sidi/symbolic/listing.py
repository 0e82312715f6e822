"""Real sets to listed solutions: admissible or not, labelled like the reference, and named."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from flint import fmpq

from sidi.algebra.roots import (
    minimal_polynomial,
    to_float,
)
from sidi.model.model import Condition
from sidi.model.rational import Rational
from sidi.processes.budget import Budget
from sidi.symbolic.invariants import Criterion, Exact
from sidi.symbolic.real_sets import ExactSet, RealSet
from sidi.symbolic.relabelling import Action


@dataclass(frozen=True, slots=True)
class Solution:
    """`exact` has the rational values. The float of any other is within one unit of its
    last place.
    """

    values: dict[str, float]
    exact: dict[str, str]
    admissible: bool
    reference: bool
    relation: str | None = None
    reasons: tuple[str, ...] = ()  # why it is not admissible
    minimal_polynomials: dict[str, list[str]] = field(default_factory=dict)


class Lister:
    """Turns real sets into `Solution`s, labelled like the reference."""

    def __init__(self, data: Criterion, values: Exact, degree: int, budget: Budget) -> None:
        self.data, self.model, self.degree, self.budget = data, data.model, degree, budget
        self.values = {name: values[name] for name in self.model.parameters}
        self.variables: dict[str, Rational] = dict(self.model.symbolic.values)
        self.bounds = [bound for bound in self.model.bounds if bound.what in self.values]
        self.group = data.relabellings(budget)

    def _broken(
        self, found: RealSet, conditions: Sequence[Condition], action: Action
    ) -> Iterator[str]:
        for condition in conditions:
            for below, margin in condition.margins:
                if found(margin.substitute(action) if action else margin) < 0:
                    yield condition.complaint(below)

    def is_possible(self, found: RealSet) -> bool:
        """Is it admissible, bounds aside? That is the same for all its relabelled copies."""
        # Probabilities and weights sum to 1, so none is above 1 unless another is negative.
        return not any(found(c.expression) < 0 for c in self.model.conditions)

    def _distance(self, found: RealSet) -> tuple[bool, int, float]:
        pairs = [(found(self.variables[name]), value) for name, value in self.values.items()]
        return (
            any(self._broken(found, self.bounds, {})),
            sum(not (isinstance(own, fmpq) and own == value) for own, value in pairs),
            sum(abs(to_float(own - value)) for own, value in pairs),
        )

    def solution(
        self, copies: Sequence[RealSet], relabel: bool = True, possible: bool = False
    ) -> Solution:
        """The copy nearest to the reference. If `relabel`, any copy may serve to meet the bounds.

        `possible` says that `is_possible` has been checked.
        """
        found = min(copies, key=self._distance) if len(copies) > 1 else copies[0]
        reasons = [] if possible else list(self._broken(found, self.model.conditions, {}))
        outside = list(self._broken(found, self.bounds, {}))
        action: Action = {}
        if outside and relabel and not reasons:
            for other in self.group.actions(self.group.elements()):
                self.budget.check()
                if not any(self._broken(found, self.bounds, other)):
                    action, outside = other, []
                    break
        functions = {name: action.get(name, self.variables[name]) for name in self.values}
        values = {name: found(function) for name, function in functions.items()}
        exact = {name: value for name, value in values.items() if isinstance(value, fmpq)}
        polynomials = {}
        if isinstance(found, ExactSet) and found.point.degree <= self.degree:
            others = (name for name in values if name not in exact)
            polynomials = {
                name: minimal_polynomial(found.point(functions[name])) for name in others
            }
        is_reference = exact == self.values
        is_other_rational = len(exact) == len(values) and not is_reference
        return Solution(
            {name: to_float(value) for name, value in values.items()},
            {name: str(value) for name, value in exact.items()},
            admissible=not reasons and not outside,
            reference=is_reference,
            relation=self._relation(exact) if is_other_rational else None,
            reasons=(*reasons, *outside),
            minimal_polynomials=polynomials,
        )

    @cached_property
    def _reversal(self) -> list[list[fmpq]] | None:
        """The reference's flows with Q replaced by diag(w)^-1 Q^T diag(w), if that is new."""
        reference, states = self.model.at(self.values), range(self.model.size)
        try:
            w, flow = reference.equilibrium, reference.operator[0]
            reversal = [[flow[j][i] * w[i] / w[j] for j in states] for i in states]
        except ZeroDivisionError:
            return None
        return None if self.model.dynamics.not_particles or reversal == flow else reversal

    def _relation(self, values: Exact) -> str | None:
        own, reference, states = (
            self.model.at(values),
            self.model.at(self.values),
            range(self.model.size),
        )
        motions, flow = reference.motions, own.operator[0]
        if sorted(own.motions) != sorted(motions):
            return None
        # Where motions differ they say which state is which, even if that is no relabelling.
        distinct = len(set(motions)) == len(motions)
        for g in (
            [tuple(map(own.motions.index, motions))]
            if distinct
            else self.group.mappings(own.motions, motions)
        ):
            renamed = [[flow[g[i]][g[j]] for j in states] for i in states]
            if renamed == self._reversal:
                return "time reversal"
            if renamed == reference.operator[0] and list(g) != sorted(g):
                return "copy with states swapped"
        return None
