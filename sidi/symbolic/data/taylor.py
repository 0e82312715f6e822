"""What the initial condition adds: the paper's coefficients, and the exact Taylor coefficients."""

from __future__ import annotations

from dataclasses import dataclass

from sidi.algebra.linear import apply, dot
from sidi.algebra.rational import Rational
from sidi.model.model import Model, Z
from sidi.symbolic.data.characteristics import amplitudes, has_characteristics
from sidi.symbolic.data.resolvent import check_size, derivative_name, symbol
from sidi.symbolic.data.trajectories import classes_of


@dataclass(frozen=True)
class Source:
    """A function of the parameters that an output shows at t = 0, and where it does."""

    experiment: str
    output: str
    function: Rational
    origin: str = ""
    t: int = 0
    x: int = 0


def exact_coefficients(model: Model, order: int) -> list[Source]:
    """d^t y / dt^t (x, 0) = C M(z)^t a f. Those that are zero are left out."""
    found = []
    for experiment in model.experiments:
        if experiment.weights == "arbitrary":
            continue
        matrix, states = symbol(model.symbolic, experiment), [model.symbolic.weights(experiment)]
        for _ in range(order):
            states.append(apply(matrix, states[-1]))
            check_size(states[-1])
        for output, row in experiment.outputs.items():
            for t, state in enumerate(states):
                parts = enumerate(dot(row, state).coefficients(Z))
                found += [Source(experiment.name, output, c, t=t, x=x) for x, c in parts if c != 0]
    return found


def paper_coefficients(model: Model) -> list[Source]:
    """Those of y_t + c f' + ... = 0 at t = 0, then the amplitudes along the characteristics."""
    found, classes = [], classes_of(model.symbolic)
    for first in exact_coefficients(model, 1):
        if first.t:
            term = derivative_name("f", (0, first.x))
            origin = f"the coefficient of {term} in -{first.output}_t at t = 0"
            found.append(
                Source(first.experiment, first.output, -first.function, origin, 1, first.x)
            )
    origins = [
        f"the {what} of the pulses of {{}} along the characteristics"
        for what in ("initial heights", "growth rates")
        for _ in classes
    ]
    for experiment in model.experiments:
        if has_characteristics(model, experiment):
            for output, row in experiment.outputs.items():
                values = amplitudes(model.symbolic, experiment, row, classes)
                seen = [any(row[i] != 0 for i in states) for states in classes] * 2
                found += [
                    Source(experiment.name, output, value, origin.format(output))
                    for value, origin, is_seen in zip(values, origins, seen, strict=True)
                    if is_seen
                ]
    return found
