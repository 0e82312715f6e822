"""How a population changes: n_t = M n + b + B u(t)."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from flint import fmpq

from sidi.algebra.fields import RATIONALS
from sidi.algebra.rational import Rational
from sidi.model.dynamics.signs import Condition
from sidi.model.dynamics.variables import CONSTANT

Row: TypeAlias = tuple[Rational, ...]
Replacements: TypeAlias = Mapping[str, Rational]


def by_input(entries: Sequence[Rational], inputs: Sequence[str]) -> dict[str, Row]:
    """Entries that are linear in the inputs, as the constant part and the factor of each input."""
    off = dict.fromkeys(inputs, fmpq(0))
    found = {CONSTANT: tuple(entry.given(off) for entry in entries)}
    for name in inputs:
        pairs = zip(entries, found[CONSTANT], strict=True)
        found[name] = tuple(entry.given(off | {name: fmpq(1)}) - rest for entry, rest in pairs)
    return found


def names_after(names: Sequence[str], replaced: Replacements) -> tuple[str, ...]:
    """The names that stand for these once some are replaced. None is lost by cancelling."""
    found = (new for x in names for new in (replaced[x].names if x in replaced else [x]))
    return tuple(dict.fromkeys(found))


@dataclass(frozen=True, eq=False)
class Dynamics:
    """M is the sum of `operator[k] z^k`, with z for d/dx.

    In two or three dimensions, `operator[2]` multiplies the Laplacian instead.
    """

    states: tuple[str, ...]
    operator: tuple[tuple[Row, ...], ...]
    sources: Row  # b + B u
    signals: Row
    dimensions: int
    inputs: tuple[str, ...]
    names: tuple[str, ...]  # every parameter that was written in it
    conditions: tuple[Condition, ...]
    divisors: Row  # what the entries, as written, divide by
    not_particles: str | None  # why no single particle obeys these equations
    is_population: bool  # do the states count something, which cannot be negative?
    written: Mapping[str, Any]  # the keys of the file that gave all this

    def under(self, replaced: Replacements) -> Dynamics:
        """With some names replaced, all at once. Raises ZeroDivisionError if it is not defined."""
        used = {x: value for x, value in replaced.items() if x in (*self.names, *self.inputs)}
        if not used:
            return self

        def row(entries: Row) -> Row:
            return tuple(entry.substitute(used) for entry in entries)

        divisors = (*(d.top() for d in row(self.divisors)), *(v.bottom() for v in used.values()))
        if any(divisor == 0 for divisor in divisors):
            raise ZeroDivisionError
        names = names_after([*self.names, *self.inputs], used)
        return replace(
            self,
            operator=tuple(tuple(map(row, matrix)) for matrix in self.operator),
            sources=row(self.sources),
            signals=row(self.signals),
            names=tuple(name for name in names if name not in self.inputs),
            conditions=tuple(
                replace(c, expression=c.expression.substitute(used)) for c in self.conditions
            ),
            divisors=divisors,
        )

    @property
    def moves(self) -> bool:
        return len(self.operator) > 1

    @cached_property
    def drifts(self) -> bool:
        """Does the direction of x matter?"""
        return any(entry != 0 for matrix in self.operator[1::2] for row in matrix for entry in row)

    @property
    def has_signals(self) -> bool:
        return any(signal != 0 for signal in self.signals)

    @cached_property
    def drives(self) -> dict[str, Row]:
        """b under the name CONSTANT, and the column of B for each input."""
        return by_input(self.sources, self.inputs)

    def switches(self) -> Iterator[tuple[int, int, Rational]]:
        """From which state, to which, and at what rate."""
        flow, states = self.operator[0], range(len(self.states))
        return ((i, j, flow[j][i]) for i in states for j in states if i != j and flow[j][i] != 0)

    @cached_property
    def rates_have_signs(self) -> bool:
        """Does every admissible set have rates that are not negative?"""
        if "equations" not in self.written:
            return True
        signed = {condition.expression for condition in self.conditions}
        rates = (rate for _, _, rate in self.switches())
        return all(q in signed if q.constant is None else q.constant >= 0 for q in rates)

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

    @cached_property
    def conserved(self) -> list[list[int]] | None:
        """Groups of states whose total never changes, at almost all values.

        None if the model has no steady state that these totals decide.
        """
        rng, size = random.Random(0), len(self.states)
        point = {name: fmpq(rng.getrandbits(60) + 1) for name in self.names}
        flow = [[entry.exactly_at(point) for entry in row] for row in self.operator[0]]
        # Rows of the echelon form of [M | I] that start with zeros give the left kernel of M.
        beside = [[*row, *(int(i == j) for j in range(size))] for i, row in enumerate(flow)]
        rows = [
            row[size:] for row in RATIONALS.matrix(beside).rref()[0].tolist() if not any(row[:size])
        ]
        groups = [[i for i, share in enumerate(row) if share] for row in rows]
        members, made = [i for group in groups for i in group], self.drives[CONSTANT]
        is_plain = all(x in (0, 1) for row in rows for x in row) and len({*members}) == len(members)
        is_level = all(sum(made[i].exactly_at(point) for i in group) == 0 for group in groups)
        return groups if is_plain and is_level else None
