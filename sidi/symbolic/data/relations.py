"""Input-output equations: the linear relations that the outputs obey from every start."""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import TypeAlias

from flint import fmpq

from sidi.algebra.linear import Matrix, Span, Vector, apply, transpose
from sidi.algebra.rational import Rational, Scalar
from sidi.model.model import Experiment, Instance, S, Z
from sidi.symbolic.data.resolvent import (
    adjugate_times,
    cancelled,
    characteristic_polynomial,
    in_s,
    symbol,
)

Derivative: TypeAlias = tuple[int, int]  # (output, order in t)
Relation: TypeAlias = list[Rational]  # for each output, the polynomial in s and z that acts on it


def dependencies(
    matrix: Matrix, outputs: Matrix
) -> Iterator[tuple[Derivative, dict[Derivative, Scalar]]]:
    """For each output, the first of its rows in C, CM, CM^2, ... that the earlier rows give."""
    span, basis = Span(), []
    rows, order, columns = dict(enumerate(outputs)), 0, transpose(matrix)
    while rows:
        for output, row in list(rows.items()):
            coordinates = span.add(row)
            if coordinates is None:
                basis.append((output, order))
                rows[output] = apply(columns, row)
            else:
                yield (output, order), dict(zip(basis, coordinates, strict=True))
                del rows[output]
        order += 1


def observed_order(matrix: Matrix, outputs: Matrix) -> int:
    """The dimension of the part of the state that the outputs show."""
    return sum(order for (_, order), _ in dependencies(matrix, outputs))


def single_equation(matrix: Matrix, row: Vector, may_cancel: bool = True) -> Rational:
    """The common denominator of the row C (sI - M)^-1, in lowest terms."""
    characteristic = characteristic_polynomial(matrix)
    if not may_cancel:
        return in_s(characteristic)
    nums = transpose(adjugate_times(transpose(matrix), characteristic, row))
    return cancelled(in_s(characteristic), [in_s(num) for num in nums])[0]


def sees_every_state(instance: Instance, experiment: Experiment, row: Vector) -> bool:
    """Is one output's equation of full order, for almost all parameter values?"""
    rng, model = random.Random(0), instance.model
    point = {name: fmpq(rng.getrandbits(40)) for name in model.parameters}
    matrix = model.at(point).matrix(rng.getrandbits(40) if experiment.profile else 0)
    return observed_order(matrix, [[entry.at(point) for entry in row]]) == model.size


def relations(instance: Instance, experiment: Experiment) -> list[Relation]:
    """The equations of all outputs together, free of fractions in z, each leading term being 1."""
    matrix = symbol(instance, experiment)
    written = list(experiment.outputs.values())
    outputs = [instance.row(row) for row in written]
    if len(outputs) == 1:
        full = matrix[0][0].ring is instance.model.ring and sees_every_state(
            instance, experiment, written[0]
        )
        return [[single_equation(matrix, outputs[0], not full)]]
    ring, found = matrix[0][0].ring, []
    for (output, order), coordinates in sorted(dependencies(matrix, outputs), key=lambda d: d[0]):
        relation = [ring.number(0)] * len(outputs)
        relation[output] = ring[S] ** order
        scale = ring.one
        for (other, lower), coordinate in coordinates.items():
            relation[other] -= coordinate * ring[S] ** lower
            scale *= coordinate.denominator / scale.gcd(coordinate.denominator)
        factor = Rational(ring, scale)
        found.append([part * factor / factor.coefficients(Z)[-1] for part in relation])
    return found


def random_minor(rows: Matrix, rng: random.Random) -> Rational:
    """A function that is not zero where `rows` are independent, but by a chance of about 1e-9."""
    square = rows
    if len(rows) < len(rows[0]):
        mixes = [[fmpq(rng.getrandbits(32)) for _ in rows[0]] for _ in rows]
        square = [apply(mixes, row) for row in rows]
    minor: Rational = characteristic_polynomial(square)[-1]
    return minor
