"""The input-output equations of a model, with their coefficients named as in the paper."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator
from dataclasses import dataclass

from sidi.algebra.printing import show
from sidi.algebra.rational import Rational
from sidi.model.model import Experiment, Model
from sidi.symbolic.data.invariants import Exact, random_point
from sidi.symbolic.data.relations import Relation, relations, sees_every_state, single_equation
from sidi.symbolic.data.resolvent import by_orders, in_plane, symbol


@dataclass(frozen=True)
class Term:
    """`coefficient` times the derivative of `output` of these orders."""

    name: str
    output: str
    x: int
    t: int
    coefficient: str
    value: str | None


@dataclass(frozen=True)
class InitialValue:
    """`expression` is (-1)^t times the derivative of order t at time 0."""

    entry: str
    name: str
    t: int
    expression: str
    value: str | None


@dataclass(frozen=True)
class Equation:
    """The derivative of `output` of orders (`x`, `t`), plus the terms, is zero."""

    output: str
    x: int
    t: int
    terms: tuple[Term, ...]
    experiment: str | None = None
    states: tuple[str, ...] = ()
    initial: tuple[InitialValue, ...] = ()


@dataclass(frozen=True)
class Equations:
    """One equation for each output; `coupled` ties several outputs together, and may say more."""

    equations: tuple[Equation, ...] = ()
    coupled: tuple[Equation, ...] = ()


def value_at(function: Rational, values: Exact | None) -> str | None:
    try:
        return None if values is None else str(function.exactly_at(values))
    except ZeroDivisionError:
        return None


def names(letter: str, first: int = 1) -> Iterator[str]:
    return (f"{letter}{number}" for number in itertools.count(first))


def _views(model: Model) -> list[Experiment]:
    """The start plays no part, so experiments that see the same share their equations."""
    views = [(e.profile is None, dict(e.outputs)) for e in model.experiments]
    return [e for k, e in enumerate(model.experiments) if views.index(views[k]) == k]


def count_coefficients(model: Model) -> int:
    """How many names c1, c2, ... the equations use, found without expanding them."""
    instance, count = in_plane(model, random_point(model, random.Random(0))), 0
    for experiment in _views(model):
        matrix, rows = symbol(instance, experiment), experiment.outputs.values()
        found = [[single_equation(matrix, instance.row(row))] for row in rows]
        found += relations(instance, experiment) if len(rows) > 1 else []
        count += sum(len(by_orders(part)) for relation in found for part in relation) - len(found)
    return count


def io_equations(model: Model, values: Exact | None) -> Equations:
    labels, instance = names("c"), model.symbolic
    distinct = _views(model)

    def equation(outputs: list[str], own: int, relation: Relation, where: str) -> Equation:
        parts = [by_orders(part) for part in relation]
        t, x = max(parts[own])
        del parts[own][t, x]
        terms = tuple(
            Term(next(labels), output, dx, dt, show(c), value_at(c, values))
            for output, part in zip(outputs, parts, strict=True)
            for (dt, dx), c in part.items()
        )
        return Equation(outputs[own], x, t, terms, where if len(distinct) > 1 else None)

    equations, coupled = [], []
    for experiment in distinct:
        for output, row in experiment.outputs.items():
            may_cancel = not sees_every_state(instance, experiment, row)
            polynomial = single_equation(symbol(instance, experiment), row, may_cancel)
            equations.append(equation([output], 0, [polynomial], experiment.name))
    for experiment in distinct:
        if len(outputs := list(experiment.outputs)) > 1:
            for own, relation in enumerate(relations(instance, experiment)):
                coupled.append(equation(outputs, own, relation, experiment.name))
    return Equations(tuple(equations), tuple(coupled))
