"""A well-mixed system in floats: generated code for its right sides, and SciPy's LSODA on that.

The code is built from parsed expressions alone, and holds only sidi's own names and numbers.
"""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from sidi.algebra.arrays import Array
from sidi.algebra.rational import Polynomial, Rational
from sidi.algebra.roots import to_float
from sidi.errors import NotSimulated, Place
from sidi.model.dynamics.equations import Dynamics
from sidi.model.dynamics.terms import Terms, summands
from sidi.model.dynamics.variables import TIME, placeholder
from sidi.model.experiments.experiment import Experiment
from sidi.model.model import Model

Function: TypeAlias = Callable[[Array, float, Sequence[float]], Any]
_TOLERANCE = 1e-10
_MOST_STEPS = 50_000  # between two times


@dataclass(frozen=True)
class Compiled:
    """Functions of the states, the time, and the values of `parameters` and then of the inputs."""

    parameters: tuple[str, ...]
    sides: Function
    outputs: Function


def _code(function: Rational, names: Mapping[str, str]) -> str:
    def polynomial(p: Polynomial) -> str:
        scale, factors = p.factor() if len(p) > 1 else (1, [(p, 1)])
        texts = [
            " + ".join(
                "*".join(
                    [repr(to_float(c))] * (c != 1 or not powers)
                    + [names[x] + f"**{e}" * (e > 1) for x, e in powers]
                )
                for c, powers in function.ring.terms(factor)
            )
            for factor, _ in factors
        ]
        powers = (
            f"({text or 0.0})" + f"**{int(e)}" * (e > 1)
            for text, (_, e) in zip(texts, factors, strict=True)
        )
        return "*".join([repr(to_float(scale))] * (scale != 1) + [*powers])

    top = polynomial(function.numerator)
    return top if function.denominator.is_one() else f"{top}/({polynomial(function.denominator)})"


@functools.lru_cache(maxsize=64)
def compiled(
    dynamics: Dynamics, outputs: tuple[Terms, ...], parameters: tuple[str, ...]
) -> Compiled:
    groups = {
        "x": [*map(placeholder, dynamics.states)],
        "p": [*parameters, *dynamics.inputs],
        "c": [*dynamics.calls],
    }
    names = {
        name: f"{letter}{k}" for letter, own in groups.items() for k, name in enumerate(own)
    } | {TIME: "t"}
    head = [f"[{', '.join(names[name] for name in groups[letter])}] = {letter}" for letter in "xp"]
    for name, (function, arguments) in dynamics.calls.items():
        head.append(f"{names[name]} = {function}({', '.join(_code(a, names) for a in arguments)})")

    def define(rows: Sequence[Terms]) -> Function:
        sums = (
            " + ".join(_code(f, names) for f in summands(row, dynamics.states)) or "0.0"
            for row in rows
        )
        scope: dict[str, Any] = {
            "__builtins__": {},
            "exp": math.exp,
            "log": math.log,
            "power": _power,
        }
        exec("\n    ".join(["def f(x, t, p):", *head, f"return [{', '.join(sums)}]"]), scope)
        return cast(Function, scope["f"])

    return Compiled(parameters, define(dynamics.sides), define(outputs))


def _power(base: float, exponent: float) -> float:
    """An amount that a solver has pushed just below 0 counts as 0."""
    return math.pow(0.0 if -1e-7 < base < 0 else base, exponent)


class Diverged(ArithmeticError):
    """The solver could not go on. The arguments are the last time and state that it tried."""


def integrate(
    sides: Callable[[list[float], float], Any],
    start: Sequence[float],
    times: Sequence[float],
    scale: float,
) -> Array:
    """The states at `times`, of which the first is that of `start`. `scale` is their usual size."""
    last: list[Any] = [times[0], list(start)]

    def function(x: Array, t: float) -> Any:
        last[:] = t, x.tolist()
        return sides(last[1], t)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            options = {"rtol": _TOLERANCE, "atol": 1e-3 * _TOLERANCE * scale, "mxstep": _MOST_STEPS}
            found = odeint(function, start, times, tcrit=[times[-1]], **options)
    except (ODEintWarning, ArithmeticError, ValueError) as error:
        raise Diverged(*last, error) from None
    if not np.isfinite(found).all():
        raise Diverged(*last, OverflowError())
    return found


def explain(error: Diverged, dynamics: Dynamics, place: Place) -> NotSimulated:
    """The refusal that names the state and the cause."""
    t, state, cause = error.args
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


def settle(model: Model, experiment: Experiment, values: Mapping[str, float]) -> list[float]:
    """The steady state that is reached before the start, from `origin` or from amounts of 1."""
    dynamics, place = experiment.before, Place(model.file, path="initial.amounts")
    code = compiled(dynamics, (), model.parameters)
    constants = [*(values[name] for name in model.parameters), *[0.0] * len(dynamics.inputs)]
    origin = [
        amount.substitute(experiment.replaced).at(values, float) for amount in experiment.origin
    ]
    state = np.array(origin or [1.0] * model.size)
    scale = float(np.abs(state).max()) or 1.0
    for power in range(-3, 13):
        try:
            later = integrate(
                lambda x, _: code.sides(x, 0.0, constants), state.tolist(), [0, 10.0**power], scale
            )[-1]
        except Diverged as error:
            why = explain(error, dynamics, place).problem.partition(" near")[0]
            raise NotSimulated(
                place, f"no steady state is reached: {why}", "Give the amounts as a list."
            ) from None
        moved, state = np.abs(later - state) / (np.abs(later) + 1e-6 * scale), later
        if moved.max() < 1e-8 and power >= 6:
            return cast(list[float], state.tolist())
    problem = (
        f"no steady state is reached: {model.states[int(moved.argmax())]} never stops changing"
    )
    raise NotSimulated(place, problem, "Give the amounts as a list.")
