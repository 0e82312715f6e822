"""A well-mixed system in floats, solved by SciPy's LSODA, which notices stiffness itself."""

from __future__ import annotations

import contextlib
import functools
import itertools
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp

from sidi.algebra.arrays import Array
from sidi.errors import NotSimulated, Place
from sidi.model.compiled import Function, compiled, compiled_row
from sidi.model.dynamics.equations import Dynamics
from sidi.model.dynamics.terms import Row
from sidi.model.experiments.experiment import Experiment
from sidi.model.model import Model

TOLERANCE = 1e-9
_MOST_STEPS = 30_000  # between two times
_MOST_DENSE = 1500  # unknowns, up to which a full Jacobian is worth a try
_FAILURES = ODEintWarning, ArithmeticError, ValueError
_LSODA = threading.Lock()  # it keeps its state in globals


class Diverged(ArithmeticError):
    """The solver could not go on. The arguments are the last time and state that it tried."""


def integrate(
    sides: Function,
    start: Sequence[float] | Array,
    times: Sequence[float] | Array,
    constants: Any,
    scale: float,
    tolerance: float = TOLERANCE,
    **options: Any,
) -> Array:
    """The states at `times`, of which the first is that of `start`. `scale` is their usual size."""
    tolerances = {"rtol": tolerance, "atol": 1e-3 * tolerance * scale}
    options |= {"tcrit": [times[-1]], "mxstep": _MOST_STEPS, "args": (constants,), **tolerances}
    last: list[Any] = [times[0], np.array(start)]

    def watched(x: Array, t: float, own: Any = constants) -> Any:
        last[:] = t, x.copy()
        return sides(x, t, own)

    def solved(function: Function) -> Array:
        with _LSODA, warnings.catch_warnings(action="error", category=ODEintWarning):
            if not np.isfinite(found := odeint(function, start, times, **options)).all():
                raise OverflowError
        return found

    with contextlib.suppress(*_FAILURES):
        return solved(sides)
    try:  # once more, to see where it fails
        try:
            return solved(watched)
        except ODEintWarning:
            is_tame = np.abs(last[1]).max() < 1e3 * max(scale, np.abs(start).max())
            if not is_tame or len(start) > _MOST_DENSE:
                raise
            return _implicitly(watched, start, times, tolerances)
    except _FAILURES as error:
        raise Diverged(*last, error) from None


def _implicitly(
    function: Callable[[Array, float], Any],
    start: Array,
    times: Array,
    tolerances: Mapping[str, float],
) -> Array:
    """By SciPy's BDF. LSODA may miss that a system is stiff, if it starts at rest."""
    count = itertools.count()

    def limited(t: float, x: Array) -> Any:
        if next(count) > _MOST_STEPS // 10:
            raise OverflowError
        return function(x, t)

    found = solve_ivp(limited, (times[0], times[-1]), start, "BDF", times, **tolerances)
    if not found.success:
        raise OverflowError
    return found.y.T


def explain(error: Diverged, dynamics: Dynamics, place: Place) -> NotSimulated:
    """The refusal that names the state and the cause."""
    t, state, cause = error.args
    state = state[: len(dynamics.states)]
    if isinstance(cause, ZeroDivisionError | ValueError):
        lowest = dynamics.states[int(np.argmin(state))]
        what = (
            "divide by zero"
            if isinstance(cause, ZeroDivisionError)
            else "take a log or a root of a number below 0"
        )
        problem = f"the equations {what} at t = {t:.6g}, where {lowest} = {min(state):.3g}"
        return NotSimulated(place, problem, "Check the start, and the signs of the parameters.")
    sizes = np.nan_to_num(np.abs(state), nan=np.inf)
    what = "blows up" if sizes.max() > 1e6 else "changes too fast to be followed"
    problem = f"{dynamics.states[int(sizes.argmax())]} {what} near t = {t:.6g}"
    return NotSimulated(place, problem, "Use earlier times, or check the signs in its equation.")


def at_rest(function: Function) -> Function:
    """Before the start, the clock stands at 0."""
    return lambda x, _, constants: function(x, 0.0, constants)


def come_to_rest(
    sides: Function, state: Array, constants: Any, dynamics: Dynamics, place: Place, **options: Any
) -> Array:
    """The steady state that is reached from a state, by ever longer runs."""
    scale, mend = float(np.abs(state).max()) or 1.0, "Give the amounts as a list."
    for end in (1e7, 1e10, 1e13):
        try:
            times = [0, *np.geomspace(1e-3, end / 10, 9), end]
            *_, earlier, state = integrate(sides, state, times, constants, scale, **options)
        except Diverged as error:
            why = explain(error, dynamics, place).problem.partition(" near")[0]
            raise NotSimulated(place, f"no steady state is reached: {why}", mend) from None
        moved = np.abs(state - earlier) / (np.abs(state) + 1e-6 * scale)
        if moved.max() < 100 * options.get("tolerance", TOLERANCE):
            return state
    name = dynamics.states[int(moved.argmax()) % len(dynamics.states)]
    raise NotSimulated(place, f"no steady state is reached: {name} never stops changing", mend)


def first_state(model: Model, experiment: Experiment, values: Sequence[float]) -> Array:
    """The start at these values of the parameters.

    A steady one is reached from `origin`, or from amounts of 1.
    """
    amounts = experiment.first_amounts or (model.ring.number(1),) * model.size
    own = experiment.before, amounts, experiment.is_balanced
    return _first_state(*own, model.parameters, tuple(values), model.file).copy()


@functools.lru_cache(maxsize=64)  # experiments often share a steady state
def _first_state(
    dynamics: Dynamics,
    amounts: Row,
    is_steady: bool,
    parameters: tuple[str, ...],
    values: tuple[float, ...],
    file: str,
) -> Array:
    constants, place = [*values, *[0.0] * len(dynamics.inputs), 0.0], Place(file, path="initial")
    try:
        code = compiled_row(dynamics, amounts, parameters)
        state = np.array(code.values(np.zeros(len(amounts)), 0.0, constants))
    except (ArithmeticError, ValueError):
        state = np.array([np.nan])
    if not np.isfinite(state).all():
        raise NotSimulated(place, "the start has no finite value", "Check the parameters in it.")
    if not is_steady:
        return state
    sides = at_rest(compiled(dynamics, dynamics.sides, parameters).values)
    return come_to_rest(sides, state, constants, dynamics, Place(file, path="initial.amounts"))
