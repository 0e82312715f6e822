"""sidi's own variables. The brackets keep them apart from any name that a user can write."""

from __future__ import annotations

import re

S, Z, W = "[s]", "[z]", "[w]"  # d/dt, d/dx, and the Laplacian in two or three dimensions
TIME = "[#t ]"
_UNSPEAKABLE = re.compile(r"\W+")
CONSTANT = "1"  # the name, among those of the inputs, of what does not depend on time


def balance_names(size: int, slot: int = 0) -> list[str]:
    """Extra unknowns for a start in equilibrium; each such equilibrium has a slot."""
    return [f"[w{slot}_{i}]" for i in range(size)]


def start_names(size: int) -> list[str]:
    """Variables that stand for known weights, so that one derivation serves many starts."""
    return [f"[a{i}]" for i in range(size)]


def free_start_names(size: int, experiment: int) -> list[str]:
    """Unknowns for the arbitrary start of an experiment, which a fit needs."""
    return [f"[b{experiment}_{i}]" for i in range(size)]


def placeholder(state: str) -> str:
    """The variable for a state in an expression, since a parameter may have the state's name."""
    return f"[{state} ]"


def is_varying(name: str) -> bool:
    """Does the variable change with time, other than as an input? Its name then ends in a space."""
    return name.endswith(" ]")


def call_name(index: int) -> str:
    """The variable for the value of an exponential, a logarithm or a power."""
    return f"[#{index} ]"


def start_name(state: str, experiment: str | None) -> str:
    """The unknown start of a state, as users write it; `experiment` is None if there is one."""
    return f"{state}(0)" + (f" in {_UNSPEAKABLE.sub('_', experiment)}" if experiment else "")


def is_start(name: str) -> bool:
    return "(0)" in name


def moment_name(one: str, other: str) -> str:
    """The state for the covariance of two species over a population of cells."""
    return f"var({one})" if one == other else f"cov({one}, {other})"


def is_moment(state: str) -> bool:
    return state.startswith(("var(", "cov("))
