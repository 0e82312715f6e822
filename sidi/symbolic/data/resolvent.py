"""(sI - M)^-1 by Faddeev-LeVerrier, and polynomials in s = d/dt and z = d/dx."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from flint import fmpq

from sidi import limits
from sidi.algebra.linear import Matrix, Vector, apply, dot, total, transpose
from sidi.algebra.rational import Rational, Ring, Scalar
from sidi.errors import Unsettled
from sidi.model.model import Experiment, Instance, Model, S, Z

PLANE = Ring([S, Z])
Orders: TypeAlias = tuple[int, int]  # of the derivatives in t and in x


def characteristic_polynomial(matrix: Matrix) -> list[Scalar]:
    """The coefficients of det(sI - M), from s^n down."""
    size = len(matrix)
    coefficients = [matrix[0][0] * 0 + 1]
    columns = transpose(matrix)
    for k in range(1, size + 1):
        coefficients.append(-total(columns[i][i] for i in range(size)) / k)
        for i in range(size if k < size else 0):
            columns[i][i] = columns[i][i] + coefficients[-1]
            if k < size - 1:
                columns[i] = apply(matrix, columns[i])
            else:  # the last step reads the trace alone
                columns[i] = [dot(matrix[i], columns[i])] * size
            check_size([entry for column in columns[: i + 1] for entry in column])
    return coefficients


def adjugate_times(matrix: Matrix, characteristic: Vector, vector: Vector) -> list[list[Scalar]]:
    """adj(sI - M) times a vector: one vector for each power of s, from s^(n-1) down."""
    found = [list(vector)]
    for c in characteristic[1:-1]:
        found.append([x + c * a for x, a in zip(apply(matrix, found[-1]), vector, strict=True)])
        check_size(found[-1])
    return found


def check_size(entries: Vector) -> None:
    if isinstance(entries[0], Rational) and sum(e.size for e in entries) > limits.SYMBOLIC_TERMS:
        raise Unsettled(
            f"the expanded equations pass the limit of {limits.SYMBOLIC_TERMS:,} terms; "
            "fewer unknown rates would help"
        )


def in_plane(model: Model, values: Mapping[str, fmpq]) -> Instance:
    """The model at a point, ready for polynomials in s and z."""
    return model.at({name: PLANE.number(value) for name, value in values.items()}, PLANE.number)


def symbol(instance: Instance, experiment: Experiment) -> list[list[Rational]]:
    """M(z) as an experiment sees it: well mixed is z = 0."""
    zero = instance.number(0)
    return instance.matrix(zero.ring[Z] if experiment.profile else zero)


def in_s(coefficients: Sequence[Rational]) -> Rational:
    """The polynomial in s with these coefficients, the highest first."""
    result, s = coefficients[0], coefficients[0].ring[S]
    for coefficient in coefficients[1:]:
        result = result * s + coefficient
    return result


def by_orders(polynomial: Rational) -> dict[Orders, Rational]:
    """The coefficients that are not zero, in the paper's order: by total order, then in t."""
    found = {
        (t, x): coefficient
        for t, part in enumerate(polynomial.coefficients(S))
        for x, coefficient in enumerate(part.coefficients(Z))
        if coefficient != 0
    }
    return dict(sorted(found.items(), key=lambda item: (-sum(item[0]), -item[0][0])))


def cancelled(den: Rational, nums: Sequence[Rational]) -> tuple[Rational, list[Rational]]:
    """Fractions over one denominator in lowest terms, the denominator monic in s."""
    common = den.numerator
    for num in nums:
        common = common.gcd(num.numerator)
    factor = Rational(den.ring, common)
    factor /= factor.coefficients(S)[-1]
    return den / factor, [num / factor for num in nums]


def derivative_name(output: str, orders: Orders) -> str:
    t, x = orders
    return f"{output}_{'x' * x}{'t' * t}" if t or x else output
