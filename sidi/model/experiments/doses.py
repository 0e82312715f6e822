"""Doses: known amounts that are put into a state, at once or over some time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from flint import fmpq


class Dose(NamedTuple):
    time: fmpq
    into: int  # the state
    amount: fmpq
    duration: fmpq = fmpq(0)  # of an infusion; 0 for a bolus

    def repeated(self, every: fmpq, count: int) -> Iterator[Dose]:
        return (self._replace(time=self.time + every * k) for k in range(count))
