"""Time courses of a non-linear model. The solver starts anew at each corner of an input."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sidi.algebra.arrays import Array
from sidi.errors import NotSimulated, Place, quoted
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.inputs import used_inputs
from sidi.model.expressions.formula import Formula
from sidi.model.integration import Compiled, Diverged, compiled, explain, integrate, settle
from sidi.model.model import Model
from sidi.simulation.forcing import edges_of


class Course:
    """One experiment at one parameter set."""

    def __init__(self, model: Model, experiment: Experiment, values: Mapping[str, Any]) -> None:
        self.model, self.experiment, self.place = model, experiment, Place(model.file)
        numbers = {name: float(values[name]) for name in model.parameters}
        self.constants = [*numbers.values()]
        if isinstance(experiment.weights, str):
            self.start = settle(model, experiment, numbers)
        else:
            self.start = [weight.at(numbers, float) for weight in experiment.weights]
        self.inputs = {
            x: model.inputs[x] if x in used_inputs(experiment) else 0
            for x in experiment.dynamics.inputs
        }

    @property
    def code(self) -> Compiled:
        experiment = self.experiment
        return compiled(experiment.dynamics, (*experiment.outputs.values(),), self.model.parameters)

    def _constants(self, t: float) -> list[float]:
        found = list(self.constants)
        for name, formula in self.inputs.items():
            if formula is None:
                mend = f"Give it one, like inputs: {{{name}: step(2 - t)}}."
                raise NotSimulated(self.place, f"the input {quoted(name)} has no formula", mend)
            found.append(0.0 if isinstance(formula, int) else float(formula(np.array(t))))
        return found

    def linearised(self) -> Array:
        """The Jacobian at the start, roughly. It sets the default times."""
        start, constants = np.array(self.start), self._constants(1e-300)
        steps = 1e-6 * (np.abs(start) + (np.abs(start).max() or 1) * 1e-3)
        try:
            first, *rest = (
                np.array(self.code.sides((start + step).tolist(), 0.0, constants))
                for step in (0 * steps, *np.diag(steps))
            )
        except (ArithmeticError, ValueError):
            return np.zeros((len(start), len(start)))
        return np.nan_to_num((np.array(rest) - first).T / steps)

    def at(self, times: Array) -> tuple[Array, Array]:
        """The states and the outputs, each indexed [time, which]."""
        code, end = self.code, float(times.max())
        formulas = [u for u in self.inputs.values() if isinstance(u, Formula)]
        edges = np.unique([0, end, *(t for u in formulas for t in edges_of(u, end))])
        found, state = {0.0: self.start}, self.start
        scale = min((abs(x) for x in self.start if x), default=1.0)
        try:
            for a, b in itertools.pairwise(edges.tolist()):
                low, high = a + 1e-9 * (b - a), b - 1e-9 * (b - a)

                def sides(x: list[float], t: float, low: float = low, high: float = high) -> Any:
                    return code.sides(
                        x,
                        t,
                        self._constants(min(max(t, low), high)) if self.inputs else self.constants,
                    )

                inside = np.unique([a, b, *times[(times > a) & (times < b)]]).tolist()
                path = integrate(sides, state, inside, scale).tolist()
                found, state = found | dict(zip(inside[1:], path[1:], strict=True)), path[-1]
            outputs = []
            for t in times.tolist():
                try:
                    outputs.append(
                        code.outputs(found[t], t, self._constants(math.nextafter(t, math.inf)))
                    )
                except (ArithmeticError, ValueError) as error:
                    raise Diverged(t, found[t], error) from None
        except Diverged as error:
            raise explain(error, self.experiment.dynamics, self.place) from None
        return np.array([found[t] for t in times.tolist()]), np.array(outputs)
