"""What every kind of data offers to the rest of the core: a list of invariants."""

from __future__ import annotations

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias, TypeVar, cast

from flint import fmpq

from sidi.algebra.fields import LARGE, Field
from sidi.algebra.jets import Gradients, Jet
from sidi.algebra.rational import Rational
from sidi.model.model import Model
from sidi.model.steady.mixture import on_steady_states
from sidi.processes.budget import Budget
from sidi.symbolic.symmetry.relabelling import Relabellings

T = TypeVar("T")
Exact: TypeAlias = Mapping[str, fmpq]


@dataclass(frozen=True)
class Invariant:
    name: str
    meaning: str
    value: fmpq


class Criterion(ABC):
    """When two parameter sets of a model count as the same: all that a solver needs."""

    is_linear = False  # do the invariants come from the matrices of a linear model?
    why_no_sets: str | None = None  # why the equivalents of a given set cannot be listed
    lower: Invariants | None = None  # if these say more than the data may: some that say less
    local_lower: Invariants | None = None  # likewise, but only as far as the rank goes
    order: int | None = None  # of the last Taylor coefficient, where no theorem ends the search

    def __init__(self, model: Model) -> None:
        self.model = model
        self._kept: dict[object, object] = {}

    def once(self, derive: Callable[[Self], T]) -> T:
        """What `derive` makes of this criterion, kept for all later points."""
        if derive not in self._kept:
            self._kept[derive] = derive(self)
        return cast(T, self._kept[derive])

    @abstractmethod
    def gradients(self, point: Mapping[str, Jet], rng: random.Random) -> Gradients:
        """The span of the invariants' gradients at a point, found without expanding any formula."""

    def gradients_at(self, point: Mapping[str, Jet], rng: random.Random) -> Gradients:
        """The same at a given point, where a proof for almost all points need not hold."""
        return self.gradients(point, rng)

    def relabellings(self, budget: Budget) -> Relabellings:
        """The permutations of the states under which equivalent sets count as one."""
        return Relabellings(self.model)

    def random_point(self, rng: random.Random, bits: int = 31) -> dict[str, fmpq]:
        """A generic point, with values for any further variables that the criterion has."""
        return random_point(self.model, rng, bits)

    def caveats(self) -> list[str]:
        """What a user must know of this model. Raises Unsettled if the invariants do not apply."""
        return []

    def check_values(self, values: Exact) -> None:  # noqa: B027
        """Raise InputError if these values, which may be only some, give no such data."""

    def derive(self) -> None:  # noqa: B027
        """Do now the symbolic work that all points share."""

    def known_values(self, values: Exact) -> dict[str, fmpq]:
        return {name: values[name] for name in self.model.parameters if name in self.model.known}


class Invariants(Criterion):
    """One kind of data of one model. Two parameter sets give the same data iff these agree."""

    @abstractmethod
    def functions(self) -> list[Rational]:
        """The invariants as rational functions of the parameters."""

    @property
    def scalings(self) -> list[dict[str, int]]:
        """Powers of one number by which the unknowns can be multiplied; not always all of them."""
        return []

    @property
    def unseen(self) -> tuple[str, ...]:
        """Unknowns that no output depends on; not always all of them."""
        return ()

    def unlabelled_functions(self) -> list[Rational]:
        """Invariants that do not tell one class from another by name, if `functions` do."""
        return []


def random_point(
    model: Model, rng: random.Random, bits: int = 31, field: Field = LARGE
) -> dict[str, fmpq]:
    """Values in (0, 1), for known parameters too: a verdict is for almost all values of those."""
    point = {name: fmpq(rng.randrange(1, 2**bits), 2**bits) for name in model.parameters}
    return on_steady_states(model, point, rng, field)
