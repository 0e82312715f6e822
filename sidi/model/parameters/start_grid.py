"""A grid of starts on the simplex."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from flint import fmpq

from sidi import limits
from sidi.errors import InputError, Place
from sidi.model.parameters.case import Start


@dataclass(frozen=True)
class Grid:
    """All weights that are multiples of 1/steps, edges included, in ascending order."""

    size: int
    steps: int
    total: fmpq = fmpq(1)  # noqa: RUF009  (of a start's amounts)

    def __post_init__(self) -> None:
        place = Place("--grid")
        if self.steps < 1:
            raise InputError(place, "the grid needs at least one step", "Try --grid 10.")
        count = math.comb(self.steps + self.size - 1, self.size - 1)
        limits.check(max(count, self.steps), limits.STARTS, "starts", place, "Use a coarser grid.")

    def __len__(self) -> int:
        return math.comb(self.steps + self.size - 1, self.size - 1)

    def __iter__(self) -> Iterator[Start]:
        slots = self.steps + self.size - 1
        for bars in itertools.combinations(range(slots), self.size - 1):
            gaps = itertools.pairwise((-1, *bars, slots))
            yield tuple(self.total * (right - left - 1) / self.steps for left, right in gaps)
