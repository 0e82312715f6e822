"""Time courses of a non-linear model. The solver starts anew at each dose and corner."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sidi.algebra.arrays import Array
from sidi.errors import NotSimulated, Place
from sidi.model.compiled import Function, compiled
from sidi.model.experiments.experiment import Experiment
from sidi.model.integration import TOLERANCE, Diverged, at_rest, explain, integrate, settle
from sidi.model.model import Model
from sidi.simulation.schedule import Phase, Timeline
from sidi.simulation.sensitivities import Forward
from sidi.simulation.simulator import Failed, Floats, Simulator, Stencil

_ROUGH = 1e-6  # the tolerance of sensitivities, and of a search from far off


class Course:
    """One experiment at one parameter set."""

    def __init__(self, model: Model, experiment: Experiment, values: Mapping[str, Any]) -> None:
        self.model, self.experiment, self.place = model, experiment, Place(model.file)
        self.values = {name: float(values[name]) for name in model.parameters}
        self.constants, dynamics = [*self.values.values()], experiment.dynamics
        self.sides = compiled(dynamics, dynamics.sides, model.parameters)
        self.outputs = compiled(dynamics, (*experiment.outputs.values(),), model.parameters)
        if isinstance(experiment.weights, str):
            self.start = np.array(settle(model, experiment, self.values))
        else:
            self.start = np.array([w.at(self.values, float) for w in experiment.weights], float)

    def linearised(self) -> Array:
        """The Jacobian at the start, or 0 if there is none. It sets the default times."""
        inputs = Timeline(self.model, self.experiment, np.zeros(1)).inputs[0]
        forward = Forward(self.sides, np.zeros((len(self.constants), 0)))
        try:
            return np.nan_to_num(forward.jacobian(self.start, 0.0, self.constants + inputs))
        except (ArithmeticError, ValueError):
            return np.zeros((self.model.size, self.model.size))

    def at(self, times: Array) -> tuple[Array, Array]:
        """The states and the outputs, each indexed [time, which]."""
        return self.along(Timeline(self.model, self.experiment, times), TOLERANCE)

    def along(self, timeline: Timeline, tolerance: float) -> tuple[Array, Array]:
        try:
            states = self._path(timeline, self.start, self.sides.values, tolerance)
            return states, self._read(timeline, states, self.outputs.values)
        except Diverged as error:
            raise explain(error, self.experiment.dynamics, self.place) from None

    def _read(self, timeline: Timeline, path: Array, outputs: Function) -> Array:
        found = []
        for t, state, inputs in zip(timeline.times.tolist(), path, timeline.inputs, strict=True):
            try:
                found.append(outputs(state, t, self.constants + inputs))
            except (ArithmeticError, ValueError) as error:
                raise Diverged(t, state, error) from None
        return np.array(found)

    def _path(self, timeline: Timeline, start: Array, sides: Function, tolerance: float) -> Array:
        """`start` holds the states, and may hold their sensitivities after them."""
        size, state = self.model.size, start.copy()
        found = np.zeros((len(timeline.times), len(start)))
        scale = min((abs(x) for x in (*self.start, *timeline.amounts) if x), default=1.0)
        for phase in timeline.phases:
            state[:size] += phase.jump
            found[phase.first] = state
            if len(phase.stops) > 1:
                constants = self.constants + phase.levels
                options = self._stiff(sides, lambda f, own=phase: _during(own, f), constants)
                change = _infused(phase, _during(phase, sides))
                path = integrate(change, state, phase.stops, constants, scale, tolerance, **options)
                found[phase.inside], state = path[phase.rows], path[-1].copy()
        return found

    def _stiff(
        self, sides: Function, adapted: Callable[..., Function], constants: list[float]
    ) -> dict[str, Any]:
        """LSODA's options for a stiff stretch. For the states alone, it needs none."""
        if not isinstance(sides, Forward):
            return {}
        bands, width = adapted(sides.bands), self.model.size - 1
        return {"Dfun": lambda z, t: bands(z, t, constants), "ml": width, "mu": width}

    def sensitivities(self, timeline: Timeline, directions: Array) -> Array:
        """The derivatives of the outputs, [output, time, direction].

        `directions` is indexed [parameter, direction].
        """
        start = self._moved_start(directions)
        path = self._path(timeline, start, Forward(self.sides, directions), _ROUGH / 10)
        rows = self._read(timeline, path, Forward(self.outputs, directions))
        return rows.reshape(len(path), directions.shape[1] + 1, -1)[:, 1:].transpose(2, 0, 1)

    def _moved_start(self, directions: Array) -> Array:
        """The start, and its derivatives. Those of a steady state settle as the states did."""
        model, experiment, weights = self.model, self.experiment, self.experiment.weights
        origin = tuple(amount.substitute(experiment.replaced) for amount in experiment.origin)
        changes = np.zeros((directions.shape[1], model.size))
        for i, amount in enumerate(origin if isinstance(weights, str) else weights):
            for name in amount.names:
                slope = amount.derivative(name).at(self.values, float)
                changes[:, i] += slope * directions[model.parameters.index(name)]
        start = np.concatenate([self.start, changes.ravel()])
        if not isinstance(weights, str):
            return start
        before = experiment.before
        sides = Forward(compiled(before, before.sides, model.parameters), directions)
        off = self.constants + [0.0] * len(before.inputs)
        rates = np.abs(np.linalg.eigvals(sides.jacobian(start, 0, off)).real)
        end = 40 / rates[rates > 1e-12 * rates.max()].min(initial=1e12)
        scale, options = float(np.abs(self.start).max()) or 1.0, self._stiff(sides, at_rest, off)
        return integrate(at_rest(sides), start, [0, end], off, scale, _ROUGH / 10, **options)[-1]


def _during(phase: Phase, function: Function) -> Function:
    """The function, with the inputs that vary in a phase brought up to date."""
    if not phase.varying:
        return function

    def timed(x: Array, t: float, constants: list[float]) -> Any:
        return function(x, t, constants[: -len(phase.levels)] + phase.inputs_at(t))

    return timed


def _infused(phase: Phase, sides: Function) -> Function:
    if not phase.rates:
        return sides

    def infused(x: Array, t: float, constants: list[float]) -> Any:
        found = sides(x, t, constants)
        for state, rate in phase.rates:
            found[state] += rate
        return found

    return infused


class CourseSimulator(Simulator):
    """A set at which the solver fails is one that floats cannot follow, and no error."""

    def __init__(self, model: Model, experiment: Experiment, times: Array, is_rough: bool) -> None:
        self.model, self.experiment = model, experiment
        self.timeline = Timeline(model, experiment, times)
        self.tolerance = _ROUGH if is_rough else TOLERANCE

    def outputs(self, values: Floats) -> Array:
        try:
            course = Course(self.model, self.experiment, values)
            return course.along(self.timeline, self.tolerance)[1].T[:, :, None]
        except NotSimulated as error:
            raise Failed(error) from None

    def sensitivities(self, stencil: Stencil, outputs: Array) -> Array:
        def vector(values: Floats) -> Array:
            return np.array([values[name] for name in self.model.parameters])

        directions = stencil.slopes(vector)
        moving, found = directions.any(axis=0), np.zeros((*outputs.shape, len(stencil.ahead)))
        if moving.any():
            course = Course(self.model, self.experiment, stencil.centre)
            found[:, :, 0, moving] = course.sensitivities(self.timeline, directions[:, moving])
        return found
