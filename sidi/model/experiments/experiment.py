"""One experiment: its conditions, its start n(x, 0) = a f(x), and its outputs y = C n + d."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from sidi.algebra.rational import Rational
from sidi.model.dynamics.equations import Dynamics, Replacements, Row, by_input
from sidi.model.experiments.instruments import Camera, DensityDetector, Noise
from sidi.model.expressions.formula import Formula

Weights: TypeAlias = Row | Literal["stationary", "steady", "arbitrary"]


class Drive(NamedTuple):
    """How a constant, or one input, enters: into each state, and straight into each output."""

    states: Row
    outputs: Row


@dataclass(frozen=True)
class Experiment:
    """`start`, `observed` and `background` are as the file has them. `weights`, `outputs` and
    `offsets` are the same under this experiment's conditions.
    """

    name: str
    start: Weights
    amounts: bool  # may the start have any sum?
    profile: Formula | None  # None: well mixed
    observed: Mapping[str, Row]
    background: Mapping[str, Rational]  # by output, where it is not zero
    dynamics: Dynamics
    before: Dynamics  # of which `stationary` and `steady` are the equilibrium
    replaced: Replacements = field(default_factory=dict)
    replaced_before: Replacements = field(default_factory=dict)  # on top of `replaced`
    camera: Camera | None = None
    detector: DensityDetector | None = None

    def instrument(self, kind: str) -> Camera | DensityDetector | None:
        return self.camera if kind == "trajectories" else self.detector

    @property
    def noises(self) -> list[Noise]:
        return [noise for own in (self.camera, self.detector) if own for noise in own.noises]

    @cached_property
    def weights(self) -> Weights:
        if isinstance(self.start, str):
            return self.start
        return tuple(w.substitute({**self.replaced, **self.replaced_before}) for w in self.start)

    @cached_property
    def outputs(self) -> dict[str, Row]:
        rows = self.observed.items()
        return {y: tuple(entry.substitute(self.replaced) for entry in row) for y, row in rows}

    @cached_property
    def offsets(self) -> Row:
        zero = self.dynamics.sources[0] * 0
        return tuple(self.background.get(y, zero).substitute(self.replaced) for y in self.observed)

    @cached_property
    def drives(self) -> dict[str, Drive]:
        """The constant, and each input, that enters anywhere."""
        direct = by_input(self.offsets, self.dynamics.inputs)
        found = {name: Drive(row, direct[name]) for name, row in self.dynamics.drives.items()}
        return {name: d for name, d in found.items() if any(e != 0 for row in d for e in row)}

    def entries(self) -> Iterator[Rational]:
        """Those of the start and of the outputs."""
        yield from () if isinstance(self.weights, str) else self.weights
        yield from (entry for row in self.outputs.values() for entry in row)
        yield from self.offsets

    def seeing(self, outputs: Mapping[str, Row]) -> Experiment:
        """The same experiment with other outputs, which have no offsets."""
        return replace(self, observed=outputs, background={})

    def only(self, outputs: Collection[str]) -> Experiment:
        """The same experiment with some of its outputs."""
        return replace(
            self,
            observed={y: row for y, row in self.observed.items() if y in outputs},
            background={y: offset for y, offset in self.background.items() if y in outputs},
        )

    @property
    def is_balanced(self) -> bool:
        """Does it start from an equilibrium?"""
        return self.start in ("stationary", "steady")

    @property
    def is_round(self) -> bool:
        """Does the start vary across x too? Then the Laplacian is more than d^2/dx^2."""
        return bool(self.dynamics.dimensions > 1 and self.profile and self.profile.variable == "r")

    @property
    def sees_total(self) -> bool:
        return any(all(weight == 1 for weight in row) for row in self.outputs.values())
