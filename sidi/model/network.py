"""A model as boxes and arrows, for a diagram."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from flint import fmpq

from sidi.algebra.linear import total
from sidi.algebra.printing import show
from sidi.algebra.rational import Rational
from sidi.algebra.roots import to_float
from sidi.errors import InputError, Place
from sidi.model.model import Model


@dataclass(frozen=True)
class Network:
    """Every formula is in the model file's syntax."""

    states: tuple[str, ...]
    properties: tuple[dict[str, str], ...]  # for each state, such as {"velocity": "v1"}
    switches: tuple[tuple[int, int, str], ...]  # from, to, rate


def network(model: Model, values: Mapping[str, fmpq] | None = None) -> Network:
    """The network of a model.

    As it was written; or at `values`, under the conditions of the first experiment.
    """
    dynamics = model.dynamics if values is None else model.regimes[0]
    if not dynamics.is_linear:
        problem = "only a linear model has a diagram of states and rates"
        raise InputError(
            Place(model.file), problem, "`sidi report -o report.html` typesets its equations."
        )
    operator = dynamics.linear.operator

    def text(entry: Rational) -> str:
        entry = entry.given(values or {})
        is_plain = values is None or entry.constant is None
        return show(entry) if is_plain else f"{to_float(entry.constant):.3g}"

    def properties(i: int) -> dict[str, str]:
        motion = zip(("velocity", "diffusion"), (-1, 1), operator[1:], strict=False)
        found = {what: matrix[i][i] * sign for what, sign, matrix in motion}
        loss = -total(row[i] for row in operator[0])
        if not dynamics.is_switching:
            found["loss"] = -operator[0][i][i]  # an arrow takes nothing from where it starts
        else:
            found |= {"growth": -loss} if show(loss).startswith("-") else {"decay": loss}
        found |= {"source": dynamics.linear.sources[i], "signal": dynamics.signals[i]}
        return {what: text(entry) for what, entry in found.items() if entry != 0}

    switches = tuple((i, j, text(rate)) for i, j, rate in dynamics.linear.switches())
    return Network(model.states, tuple(map(properties, range(model.size))), switches)
