"""Exact derivatives modulo a prime, and the rank of a Jacobian."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flint import fmpq

from sidi.algebra.fields import LARGE, Univariate, padded

_FLAT = LARGE.poly([])


class Jet:
    """A value and its gradient at a random point. A polynomial's coefficients hold the gradient.

    Equality looks at the value alone: what vanishes at a random point vanishes everywhere.
    """

    __slots__ = ("slope", "value")

    def __init__(self, value: Any, slope: Univariate = _FLAT) -> None:
        self.value, self.slope = value, slope

    @staticmethod
    def lift(value: Jet | fmpq | int) -> Jet:
        return value if isinstance(value, Jet) else Jet(LARGE.number(value))

    def __add__(self, other: Jet | fmpq | int) -> Jet:
        b = Jet.lift(other)
        return Jet(self.value + b.value, self.slope + b.slope)

    def __sub__(self, other: Jet | fmpq | int) -> Jet:
        b = Jet.lift(other)
        return Jet(self.value - b.value, self.slope - b.slope)

    def __rsub__(self, other: Jet | fmpq | int) -> Jet:
        return Jet.lift(other) - self

    def __neg__(self) -> Jet:
        return Jet(-self.value, -self.slope)

    def __mul__(self, other: Jet | fmpq | int) -> Jet:
        b = other if isinstance(other, Jet) else Jet.lift(other)
        slope = self.slope * b.value
        return Jet(
            self.value * b.value, slope if b.slope is _FLAT else slope + b.slope * self.value
        )

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Jet | fmpq | int) -> Jet:
        b = Jet.lift(other)
        inverse = 1 / b.value
        ratio = self.value * inverse
        return Jet(ratio, (self.slope - b.slope * ratio) * inverse)

    def __rtruediv__(self, other: Jet | fmpq | int) -> Jet:
        return Jet.lift(other) / self

    def __eq__(self, other: object) -> bool:
        return bool(self.value == (other.value if isinstance(other, Jet) else other))


def jets_at(point: Mapping[str, fmpq], variables: Sequence[str]) -> dict[str, Jet]:
    """The point, with a unit gradient on each of `variables`."""
    jets = {name: Jet.lift(value) for name, value in point.items()}
    for i, name in enumerate(variables):
        jets[name] = Jet(jets[name].value, LARGE.poly([1]).left_shift(i))
    return jets


class Gradients:
    """The span of some gradients, in echelon form. The pivots are the last variables possible."""

    def __init__(self, jets: Iterable[Jet] = ()) -> None:
        self.rows: dict[int, Univariate] = {}
        for jet in jets:
            self.add(jet)

    @property
    def rank(self) -> int:
        return len(self.rows)

    def copy(self) -> Gradients:
        twin = Gradients()
        twin.rows = dict(self.rows)
        return twin

    def _rest(self, jet: Jet) -> Univariate:
        slope = jet.slope
        while (row := self.rows.get(slope.degree())) is not None:
            slope = slope - row * slope.leading_coefficient()
        return slope

    def __contains__(self, jet: Jet) -> bool:
        return bool(self._rest(jet).is_zero())

    def add(self, jet: Jet) -> bool:
        """Did that raise the rank?"""
        rest = self._rest(jet)
        if not rest.is_zero():
            self.rows[rest.degree()] = rest / rest.leading_coefficient()
        return not rest.is_zero()

    def kernel(self, size: int) -> list[list[int]]:
        """Directions along which none of the gradients changes anything."""
        matrix = LARGE.matrix([padded(row, size) for row in self.rows.values()], size)
        basis, count = matrix.nullspace()
        return [[int(basis[i, k]) for i in range(size)] for k in range(count)]
