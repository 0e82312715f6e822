"""The rationals, prime fields, and their finite extensions."""

from __future__ import annotations

import copyreg
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mat, fmpq_poly, fmpz, nmod, nmod_mat, nmod_poly

from sidi.model.rational import Scalar

Univariate: TypeAlias = Any  # an fmpq_poly or an nmod_poly

copyreg.pickle(fmpq_poly, lambda p: (fmpq_poly, (p.coeffs(),)))
copyreg.pickle(nmod_poly, lambda p: (nmod_poly, ([int(c) for c in p.coeffs()], p.modulus())))


@dataclass(frozen=True)
class Field:
    """The integers modulo `prime`, or the rationals if that is 0."""

    prime: int = 0

    def number(self, value: Any) -> Any:
        return nmod(value, self.prime) if self.prime else fmpq(value)

    def poly(self, coefficients: Sequence[Any]) -> Univariate:
        items = list(coefficients)
        return nmod_poly(items, self.prime) if self.prime else fmpq_poly(items)

    def matrix(self, rows: Sequence[Sequence[Any]], columns: int | None = None) -> Any:
        width = len(rows[0]) if columns is None else columns
        entries = [entry for row in rows for entry in row]
        if self.prime:
            return nmod_mat(len(rows), width, entries, self.prime)
        return fmpq_mat(len(rows), width, entries)


RATIONALS = Field()
LARGE = Field(2**62 - 57)  # the largest prime below 2^62


def random_field(rng: random.Random, bits: int) -> Field:
    """The field of a random prime of that many bits."""
    while not fmpz(prime := rng.randrange(2 ** (bits - 1) + 1, 2**bits, 2)).is_prime():
        pass
    return Field(prime)


def padded(p: Univariate, length: int) -> list[Any]:
    """The first `length` coefficients, zeros included."""
    return [p[k] for k in range(length)]


def monic(p: Univariate) -> Univariate:
    return p / p.leading_coefficient()


def irreducible_factors(p: Univariate) -> list[Univariate]:
    return [monic(factor) for factor, _ in p.factor()[1]]


def horner(coefficients: Sequence[Scalar], x: Scalar) -> Scalar:
    """The polynomial with these coefficients, the constant one first, at `x`."""
    value = x * 0
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


class Algebraic:
    """`poly(T)`, where T is a root of the irreducible `modulus`."""

    __slots__ = ("modulus", "poly")

    def __init__(self, poly: Univariate, modulus: Univariate) -> None:
        self.poly, self.modulus = poly % modulus, modulus

    def _poly(self, other: Scalar) -> Univariate:
        return other.poly if isinstance(other, Algebraic) else self.modulus * 0 + other

    def __add__(self, other: Scalar) -> Algebraic:
        return Algebraic(self.poly + self._poly(other), self.modulus)

    def __sub__(self, other: Scalar) -> Algebraic:
        return Algebraic(self.poly - self._poly(other), self.modulus)

    def __rsub__(self, other: Scalar) -> Algebraic:
        return Algebraic(self._poly(other) - self.poly, self.modulus)

    def __neg__(self) -> Algebraic:
        return Algebraic(-self.poly, self.modulus)

    def __mul__(self, other: Scalar) -> Algebraic:
        return Algebraic(self.poly * self._poly(other), self.modulus)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Scalar) -> Algebraic:
        divisor = self._poly(other)
        if divisor.is_zero():
            raise ZeroDivisionError
        unit, inverse, _ = divisor.xgcd(self.modulus)
        return Algebraic(self.poly * inverse / unit[0], self.modulus)

    def __rtruediv__(self, other: Scalar) -> Algebraic:
        return Algebraic(self._poly(other), self.modulus) / self

    def __eq__(self, other: Scalar) -> bool:
        return bool(self.poly == self._poly(other))

    def __repr__(self) -> str:
        return f"Algebraic({self.poly}, {self.modulus})"

    @property
    def constant(self) -> Any:
        """The value if it lies in the base field, else None."""
        return self.poly[0] if self.poly.degree() < 1 else None

    def characteristic_polynomial(self, field: Field) -> Univariate:
        """The monic polynomial whose roots are this number's values at all roots of the modulus."""
        rows, power = [], self.poly
        for _ in range(degree := self.modulus.degree()):
            rows.append(padded(power, degree))
            power = power.left_shift(1) % self.modulus
        return field.matrix(rows).charpoly()
