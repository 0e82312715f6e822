"""Time courses of a non-linear model. The solver starts anew at each dose and switch."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sidi.algebra.arrays import Array
from sidi.errors import NotSimulated, Place
from sidi.model.compiled import Compiled, Function, compiled, compiled_row
from sidi.model.dynamics.variables import placeholder
from sidi.model.experiments.experiment import Change, Experiment
from sidi.model.integration import (
    TOLERANCE,
    Diverged,
    at_rest,
    come_to_rest,
    explain,
    first_state,
    integrate,
)
from sidi.model.model import Model
from sidi.simulation.schedule import Phase, Timeline, changes_of
from sidi.simulation.sensitivities import Forward
from sidi.simulation.simulator import Failed, Floats, Simulator, Stencil


class Course:
    """One experiment at one parameter set."""

    def __init__(self, model: Model, experiment: Experiment, values: Mapping[str, Any]) -> None:
        self.model, self.experiment, self.place = model, experiment, Place(model.file)
        self.values = {name: float(values[name]) for name in model.parameters}
        self.constants, dynamics = [*self.values.values()], experiment.dynamics
        self.sides = compiled(dynamics, dynamics.sides, model.parameters)
        self.outputs = compiled(dynamics, (*experiment.outputs.values(),), model.parameters, True)
        self.start = first_state(model, experiment, self.constants)
        self.switches = [time.at(self.values, float) for time in experiment.switch_times]

    def timeline(self, times: Array) -> Timeline:
        end = float(times[np.isfinite(times)].max(initial=0))
        return Timeline(self.model, self.experiment, times, self.switches, self._jumps(end))

    def _jumps(self, end: float) -> list[float]:
        """Where other tests of the time change, as in a daily pulse that is written with floor."""
        if not self.sides.clocked:
            return []
        row = tuple(self.model.ring[name] for name in self.sides.clocked)
        code = compiled_row(self.experiment.dynamics, row, self.model.parameters)
        off = self.constants + [0.0] * len(self.experiment.dynamics.inputs)

        def marks(t: float) -> list[float]:
            try:
                return [-1.0 if math.isnan(x) else x for x in code.values(self.start, t, [*off, t])]
            except (ArithmeticError, ValueError):
                return []

        return changes_of(marks, end, self.place)

    def linearised(self) -> Array:
        """The Jacobian at the start, or 0 if there is none. It sets the default times."""
        levels = self.timeline(np.zeros(1)).levels[0]
        forward = Forward(self.sides, np.zeros((len(self.constants), 0)))
        try:
            return np.nan_to_num(forward.jacobian(self.start, 0.0, self.constants + levels))
        except (ArithmeticError, ValueError):
            return np.zeros((self.model.size, self.model.size))

    def at(self, times: Array) -> tuple[Array, Array]:
        """The states and the outputs, each indexed [time, which]."""
        states, outputs = self.along(self.timeline(times), TOLERANCE)
        for k, y in np.argwhere(~np.isfinite(outputs))[:1]:
            problem = (
                f"{[*self.experiment.outputs][y]} has no value at t = {times[k]:g}: it divides by "
                f"zero, or a function is not defined there"
            )
            raise NotSimulated(self.place, problem, "Use other --times, or check the start.")
        return states, outputs

    def along(self, timeline: Timeline, tolerance: float) -> tuple[Array, Array]:
        try:
            states = self._path(timeline, self.start, lambda code: code.values, tolerance)
            return states, self._read(timeline, states, self.outputs.values)
        except Diverged as error:
            raise explain(error, self.experiment.dynamics, self.place) from None

    def _read(self, timeline: Timeline, path: Array, outputs: Function) -> Array:
        """An output may have no value at some times, as a share of nothing has none."""
        points = zip(timeline.clock.tolist(), path, timeline.levels, strict=True)
        return np.array([outputs(state, t, self.constants + levels) for t, state, levels in points])

    def _path(
        self,
        timeline: Timeline,
        start: Array,
        kind: Callable[[Compiled], Function],
        tolerance: float,
    ) -> Array:
        """`start` holds the states, and their sensitivities if the `kind` of function does."""
        size, state, sides = self.model.size, start.copy(), kind(self.sides)
        found, earlier = np.zeros((len(timeline.times), len(start))), None
        scale = min((abs(x) for x in (*self.start, *timeline.amounts) if x), default=1.0)
        scale = max(scale, 1e-6 * min(np.abs(self.start).max(), 1))
        for phase in timeline.phases:
            constants = self.constants + phase.levels
            if isinstance(sides, Forward) and earlier and phase.begin in self.switches:
                state[size:] += self._kink(sides, state, phase.begin, earlier, constants)
            for change in (c for c in self.experiment.changes if float(c.time) == phase.begin):
                state = np.array(kind(self._setting(change))(state, phase.begin, constants))
            state[:size] += phase.jump
            found[phase.first], earlier = state, constants
            if len(phase.stops) > 1:
                options = self._stiff(sides, functools.partial(_during, phase))
                if self.sides.is_timed and tolerance <= TOLERANCE:  # or it could step over a pulse
                    options["hmax"] = timeline.phases[-1].stops[-1] / 100
                moving = _infused(phase, _during(phase, sides))
                path = integrate(moving, state, phase.stops, constants, scale, tolerance, **options)
                found[phase.inside], state = path[phase.rows], path[-1].copy()
            else:
                found[phase.inside] = state
        for k in timeline.final:
            late, constants = timeline.clock[k], self.constants + timeline.levels[k]
            found[k] = come_to_rest(
                functools.partial(_after, sides, late),
                state,
                constants,
                self.experiment.dynamics,
                self.place,
                tolerance=tolerance,
            )
        return found

    def _setting(self, change: Change) -> Compiled:
        own = dict(enumerate(self.model.ring[placeholder(x)] for x in self.model.states))
        row = tuple((own | dict(change.values)).values())
        return compiled_row(self.experiment.dynamics, row, self.model.parameters)

    def _kink(self, sides: Forward, state: Array, t: float, before: Any, after: Any) -> Array:
        """A later switch leaves the old right sides at work for longer."""
        time, states = (
            self.experiment.switch_times[self.switches.index(t)],
            state[: self.model.size],
        )
        slopes = [
            time.derivative(x).at(self.values, float) if x in time.names else 0 for x in self.values
        ]
        old, new = (np.array(self.sides.values(states, t, own)) for own in (before, after))
        return np.outer(slopes @ sides.directions, old - new).ravel()

    def _stiff(self, sides: Function, adapted: Callable[[Function], Function]) -> dict[str, Any]:
        """LSODA's options for a stiff stretch. For the states alone, it needs none."""
        if not isinstance(sides, Forward):
            return {}
        return {"Dfun": adapted(sides.bands), "ml": self.model.size - 1, "mu": self.model.size - 1}

    def sensitivities(self, timeline: Timeline, directions: Array, tolerance: float) -> Array:
        """The derivatives of the outputs, [output, time, direction].

        `directions` is indexed [parameter, direction].
        """
        start = self._moved_start(directions, tolerance)
        path = self._path(timeline, start, lambda code: Forward(code, directions), tolerance)
        rows = self._read(timeline, path, Forward(self.outputs, directions))
        return rows.reshape(len(path), directions.shape[1] + 1, -1)[:, 1:].transpose(2, 0, 1)

    def _moved_start(self, directions: Array, tolerance: float) -> Array:
        """The start, and its derivatives. Those of a steady state settle as the states did."""
        model, before, amounts = self.model, self.experiment.before, self.experiment.first_amounts
        off = self.constants + [0.0] * (len(before.inputs) + 1)
        start = np.zeros(model.size * (directions.shape[1] + 1))
        if amounts:
            start = Forward(compiled_row(before, amounts, model.parameters), directions)(
                start, 0, off
            )
        start[: model.size] = self.start
        if not self.experiment.is_balanced:
            return start
        sides = Forward(compiled(before, before.sides, model.parameters), directions)
        rates = np.abs(np.linalg.eigvals(sides.jacobian(start, 0, off)).real)
        end = 40 / rates[rates > 1e-12 * rates.max()].min(initial=1e12)
        scale, options = float(np.abs(self.start).max()) or 1.0, self._stiff(sides, at_rest)
        return integrate(at_rest(sides), start, [0, end], off, scale, tolerance, **options)[-1]


def _after(sides: Function, begin: float, x: Array, t: float, constants: Any) -> Any:
    return sides(x, begin + t, constants)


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
        self.model, self.experiment, self.times = model, experiment, times
        self.tolerance, self.looser = (1e-6, 1e-3) if is_rough else (TOLERANCE, 1e-5)
        self._timeline = Timeline(model, experiment, times, [])
        rows = (*experiment.dynamics.sides, *experiment.before.sides * experiment.is_balanced)
        used = [*(term.coefficient for row in rows for term in row), *experiment.entries()]
        for dynamics in (experiment.dynamics, experiment.before):
            used += [a for call in dynamics.calls_in(used).values() for a in call.arguments]
        self._matters = np.isin(model.parameters, [x for f in used for x in f.names])

    def _course(self, values: Floats) -> tuple[Course, Timeline]:
        course, timeline = Course(self.model, self.experiment, values), self._timeline
        if timeline.switches != course.switches or course.sides.clocked:
            timeline = self._timeline = course.timeline(self.times)
        return course, timeline

    def outputs(self, values: Floats) -> Array:
        try:
            course, timeline = self._course(values)
            return course.along(timeline, self.tolerance)[1].T[:, :, None]
        except NotSimulated as error:
            raise Failed(error) from None

    def sensitivities(self, stencil: Stencil, outputs: Array) -> Array:
        course, timeline = self._course(stencil.centre)
        if not course.sides.is_smooth:
            return super().sensitivities(stencil, outputs)
        directions = stencil.directions(self.model.parameters) * self._matters[:, None]
        moving, found = directions.any(axis=0), np.zeros((*outputs.shape, len(stencil.ahead)))
        if moving.any():
            try:
                own = course.sensitivities(timeline, directions[:, moving], self.looser)
            except NotSimulated as error:
                raise Failed(error) from None
            found[:, :, 0, moving] = own
        return found
