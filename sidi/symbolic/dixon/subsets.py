"""The subsets of the points, each written as an exchange with the reference's subset."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from flint import fmpz_poly

from sidi.algebra.fields import Univariate, monic
from sidi.algebra.galois import with_alternating_group
from sidi.algebra.roots import Roots
from sidi.symbolic.dixon.curve import Divisor

Rows: TypeAlias = tuple[int, ...]
Exchange: TypeAlias = tuple[Rows, Rows]  # the rows dropped from the reference's, and those added
Side: TypeAlias = tuple[Rows, int]  # some rows, and a bit for each two-sided unit among them
_FEW = 24  # subsets; no symmetry is worth looking for among so few


@dataclass(frozen=True)
class Site:
    """One point. The reference holds it `held` times, and each time is one row (a derivative)."""

    factor: int
    root: int
    held: int
    drop: Rows  # the rows that may go, in the order in which they do
    add: Rows


@dataclass(frozen=True)
class Unit:
    """Rows that move together: each option replaces the one before it."""

    drop: list[Rows]
    add: list[Rows]


def _multiplicity(factor: Univariate, p: Univariate) -> int:
    count = 0
    while (p % factor).is_zero():
        p, count = p // factor, count + 1
    return count


class Subsets:
    """`stationary` keeps the points at z = 0 in every subset."""

    def __init__(self, divisor: Divisor, stationary: bool) -> None:
        self.factors: list[Roots] = []
        self.sites: list[Site] = []
        self.held: list[tuple[Site, int]] = []  # the reference's rows: (site, order of derivative)
        self.spare: list[tuple[Site, int]] = []
        for factor, power in divisor.points.factor()[1]:
            held = _multiplicity(factor, divisor.chosen)
            locked = _multiplicity(factor, divisor.curve.conserved) if stationary else 0
            for root in range(factor.degree()):
                first, spare = len(self.held), len(self.spare)
                drop = tuple(reversed(range(first + locked, first + held)))
                site = Site(
                    len(self.factors), root, held, drop, tuple(range(spare, spare + power - held))
                )
                self.sites.append(site)
                self.held += [(site, order) for order in range(held)]
                self.spare += [(site, order) for order in range(held, power)]
            self.factors.append(Roots(monic(factor)))

    def _of(self, factor: int) -> list[Site]:
        return [site for site in self.sites if site.factor == factor]

    def all_units(self) -> list[Unit]:
        return [_together([site]) for site in self.sites]

    def real_units(self) -> list[Unit]:
        """Real solutions are the subsets that conjugation maps onto themselves."""
        units = []
        for factor, roots in enumerate(self.factors):
            sites = self._of(factor)
            units += [_together([site]) for site in sites[: roots.real]]
            units += [_together(sites[k : k + 2]) for k in range(roots.real, len(sites), 2)]
        return units

    def representative_units(self) -> list[Unit]:
        """Units whose exchanges meet every Galois orbit.

        Where the alternating group permutes a factor's roots, all its subsets of one size are
        conjugate, so the first roots stand for any.
        """
        if count(self.all_units()) <= _FEW:
            return self.all_units()
        full, units = with_alternating_group([roots.poly for roots in self.factors]), []
        for factor in range(len(self.factors)):
            sites = self._of(factor)
            if factor in full and len(sites[0].drop + sites[0].add) == 1:
                drop, add = (
                    sum(rows, ()) for rows in zip(*((s.drop, s.add) for s in sites), strict=True)
                )
                units.append(_together([Site(factor, 0, 0, drop, add)]))
            else:
                units += [_together([site]) for site in sites]
        return units

    def shifts(self, exchange: Exchange) -> list[int]:
        """How many more times than the reference the subset holds each site."""
        dropped, added = map(set, exchange)
        return [
            len(added.intersection(s.add)) - len(dropped.intersection(s.drop)) for s in self.sites
        ]

    def _by_factor(self, exchange: Exchange) -> list[Counter[int]]:
        found: list[Counter[int]] = [Counter() for _ in self.factors]
        for site, shift in zip(self.sites, self.shifts(exchange), strict=True):
            found[site.factor][shift] += 1
        return found

    def kin_count(self, exchange: Exchange) -> int:
        """The number of its `kin`, which bounds the degree of its solution."""
        return math.prod(
            math.factorial(shifts.total()) // math.prod(map(math.factorial, shifts.values()))
            for shifts in self._by_factor(exchange)
        )

    def kin(self, exchange: Exchange) -> Iterator[Exchange]:
        """The subsets that differ from it by permuting the roots of each factor."""
        for choice in itertools.product(*map(_arrangements, self._by_factor(exchange))):
            pairs = list(zip(self.sites, itertools.chain(*choice), strict=True))
            yield (
                tuple(sorted(row for site, shift in pairs for row in site.drop[: max(-shift, 0)])),
                tuple(sorted(row for site, shift in pairs for row in site.add[: max(shift, 0)])),
            )

    def is_real(self, exchange: Exchange) -> bool:
        shifts = self.shifts(exchange)
        return all(
            shifts[k] == shifts[k + 1]
            for k, site in enumerate(self.sites)
            if (offset := site.root - self.factors[site.factor].real) >= 0 and offset % 2 == 0
        )


def _arrangements(items: Counter[int]) -> list[tuple[int, ...]]:
    if not items:
        return [()]
    return [(item, *rest) for item in items for rest in _arrangements(items - Counter([item]))]


def _together(sites: Sequence[Site]) -> Unit:
    def options(chains: list[Rows]) -> list[Rows]:
        depths = range(1, len(chains[0]) + 1)
        return [tuple(row for chain in chains for row in chain[:depth]) for depth in depths]

    return Unit(options([site.drop for site in sites]), options([site.add for site in sites]))


def count(units: Sequence[Unit]) -> int:
    """The number of exchanges that add as many rows as they drop."""
    product, offset = fmpz_poly([1]), 0
    for unit in units:
        most = len(unit.drop[-1]) if unit.drop else 0
        powers = [most, *(most - len(r) for r in unit.drop), *(most + len(r) for r in unit.add)]
        product *= fmpz_poly([int(k in powers) for k in range(max(powers) + 1)])
        offset += most
    return int(product[offset])


def sides(units: Sequence[Unit], size: int, adding: bool) -> Iterator[Side]:
    """The ways to drop, or to add, `size` rows."""
    bits = itertools.count()
    marked = [
        (u.add if adding else u.drop, 1 << next(bits) if u.add and u.drop else 0) for u in units
    ]
    choices = [(options, bit) for options, bit in marked if options]
    room = list(itertools.accumulate(len(options[-1]) for options, _ in reversed(choices)))[::-1]

    def extend(first: int, rows: Rows, mask: int) -> Iterator[Side]:
        if len(rows) == size:
            yield tuple(sorted(rows)), mask
            return
        for k in range(first, len(choices)):
            if len(rows) + room[k] < size:
                break
            for option in choices[k][0]:
                if len(rows) + len(option) <= size:
                    yield from extend(k + 1, rows + option, mask | choices[k][1])

    return extend(0, (), 0)


def blocks(units: Sequence[Unit], width: int) -> Iterator[tuple[list[Side], list[Side]]]:
    """Lists of drops and of additions whose pairs cover all exchanges, the smallest first.

    A pair whose masks meet would drop and add at one site, and is no exchange.
    """
    for size in range(1, sum(len(unit.add[-1]) for unit in units if unit.add) + 1):
        additions = sides(units, size, adding=True)
        while added := list(itertools.islice(additions, width)):
            drops = sides(units, size, adding=False)
            while dropped := list(itertools.islice(drops, width * width // len(added))):
                yield dropped, added


def exchanges(units: Sequence[Unit]) -> Iterator[Exchange]:
    """All but the empty exchange, which is the reference."""
    for drops, additions in blocks(units, 64):
        for (dropped, mask), (added, other) in itertools.product(drops, additions):
            if not mask & other:
                yield dropped, added
