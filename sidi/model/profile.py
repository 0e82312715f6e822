"""The initial profile f(x): the one place where functions and floats are allowed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from sidi.errors import InputError, Place, quoted, suggest
from sidi.model.enclosure import around, enclose, surely_differ
from sidi.model.expression import Expression, parse

GAUSSIAN = "exp(-x^2/25) / sqrt(25*pi)"
_NUMPY = ("abs", "cos", "cosh", "exp", "log", "sign", "sin", "sinh", "sqrt", "tanh")
_ARGUMENTS = dict.fromkeys((*_NUMPY, "erf", "step", "heaviside"), 1) | {"min": 2, "max": 2}


@dataclass(frozen=True)
class Profile:
    tree: Expression
    text: str = field(compare=False)
    place: Place = field(compare=False)

    def __call__(self, x: Any) -> Any:
        """f on a NumPy array."""
        import numpy as np

        with np.errstate(all="ignore"):
            return _value(self.tree, x, np) + np.zeros_like(x)

    def landmarks(self) -> Any:
        """Sorted points at which f shows its shape: every scale, around each number in it."""
        import numpy as np

        numbers = {float(node.text) for node in self.tree.walk() if node.kind == "number"}
        centres = [0.0, *sorted(number for number in numbers if number < 1e12)[-12:]]
        steps = np.concatenate([[0], np.logspace(-12, 12, 1201)])
        half = np.concatenate([c + sign * steps for c in centres for sign in (1, -1)])
        return np.sort(np.concatenate([half, -half]))


def _varies(profile: Profile, x: Any, f: Any) -> bool:
    """Is it proved to take different values on two intervals? Single points carry no mass."""
    import numpy as np

    order = np.argsort(f)
    ends = (order[:40], order[-40:], order[:: len(order) // 200])
    balls = [enclose(profile.tree, around(x[k])) for k in np.concatenate(ends)]
    finite = [ball for ball in balls if ball.is_finite()]
    lowest = min(finite, key=lambda ball: ball.upper(), default=balls[0])
    return any(surely_differ(lowest, ball) for ball in finite)


def default_profile(place: Place) -> Profile:
    return Profile(parse(GAUSSIAN, place), GAUSSIAN, place)


def read_profile(text: str, place: Place) -> Profile:
    """A profile that is a pulse or a front, so that it holds the Fourier modes that
    verdicts assume.
    """
    profile = Profile(parse(text, place), text, place)
    if profile == default_profile(place):
        return profile
    for node in profile.tree.walk():
        if node.kind == "name" and node.text not in ("x", "pi", "π", "e"):
            near = suggest(node.text, ["uniform"])
            mend = near if near.startswith("Did") else "Put a number in its place."
            problem = f"the profile is a known function of x, but it uses {quoted(node.text)}"
            raise InputError(place, problem, mend)
        if node.kind == "call":
            wanted = _ARGUMENTS.get(node.text.lower())
            if wanted is None:
                problem = f"unknown function {quoted(node.text)}"
                raise InputError(place, problem, suggest(node.text, _ARGUMENTS))
            if wanted != len(node.parts):
                problem = f"{node.text} takes {wanted} argument(s)"
                raise InputError(place, problem, "Check its commas; write decimals as 0.3.")
    _check_shape(profile)
    return profile


def _check_shape(profile: Profile) -> None:
    import numpy as np

    x = profile.landmarks()
    f = profile(x)
    broken = np.isinf(f).any() or np.isnan(f[np.abs(x) <= 1e-9]).any()
    f = np.nan_to_num(f)  # far out, inf/inf or 0*inf is an artefact of floats in a tail
    tails = max(np.ptp(f[x < -5e11]), np.ptp(f[x > 5e11]))
    if broken:
        problem, mend = "is not finite everywhere", "Use a bounded function of x."
    elif not f.any():
        problem, mend = "is zero everywhere", "Use a function with some mass."
    elif np.ptp(f) <= 1e-12 * np.abs(f).max():
        problem, mend = "is constant", "Write `uniform` for a well-mixed model."
    elif not _varies(profile, x, f):
        problem, mend = "is constant almost everywhere", "Write `uniform` for a well-mixed model."
    elif tails > 1e-9 * np.ptp(f):
        problem, mend = "does not level off for large x", "Use a pulse, or a front."
    else:
        return
    raise InputError(profile.place, f"the profile {quoted(profile.text)} {problem}", mend)


def _value(tree: Expression, x: Any, np: Any) -> Any:
    if tree.kind == "number":
        return np.float64(tree.text)
    if tree.kind == "name":
        return x if tree.text == "x" else np.float64(math.e if tree.text == "e" else math.pi)
    parts = [_value(part, x, np) for part in tree.parts]
    name = tree.text.lower() if tree.kind == "call" else tree.kind
    if name in _NUMPY or name == "negative":
        return getattr(np, name)(parts[0])
    if name == "inverse":
        return 1 / parts[0]
    if name == "erf":
        return np.vectorize(math.erf, otypes=[float])(parts[0])
    if name in ("step", "heaviside"):
        return np.heaviside(parts[0], 0.5)
    folds = {"sum": "add", "product": "multiply", "min": "minimum", "max": "maximum"}
    return reduce(getattr(np, folds.get(name, name)), parts)
