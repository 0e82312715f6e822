"""The permutations of the states that map a model onto itself, and their action on parameters."""

from __future__ import annotations

import itertools
import math
import random
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import TypeAlias

from flint import fmpq

from sidi.algebra.jets import Gradients, Jet, jets_at
from sidi.model.rational import Rational
from sidi.processes.budget import Budget
from sidi.symbolic.inverse import Inverse, moved

Permutation: TypeAlias = tuple[int, ...]  # the new state i is the old state permutation[i]
Action: TypeAlias = dict[str, Rational]  # each new parameter that changes, from the old ones
_MOST_GUESSES = 256


class Relabellings:
    """A group, as a chain: `chain[i][j]` fixes the states before i, and takes i to j."""

    def __init__(self, inverse: Inverse) -> None:
        self.inverse = inverse
        self.identity = tuple(range(inverse.model.size))
        self.chain: list[dict[int, Permutation]] = [{i: self.identity} for i in self.identity]
        self.generators: list[Permutation] = []
        self._actions: dict[Permutation, Action | None] = {self.identity: {}}

    @property
    def order(self) -> int:
        return math.prod(map(len, self.chain))

    def elements(self) -> Iterator[Permutation]:
        return self.mappings([0] * len(self.identity), [0] * len(self.identity))

    def mappings(self, old: Sequence[Hashable], new: Sequence[Hashable]) -> Iterator[Permutation]:
        """The relabellings that turn one marking of the states into another; the identity first."""

        def extend(partial: Permutation, level: int) -> Iterator[Permutation]:
            if level == len(partial):
                yield partial
                return
            for j, step in self.chain[level].items():
                if old[partial[j]] == new[level]:
                    yield from extend(tuple(partial[k] for k in step), level + 1)

        return extend(self.identity, 0)

    def action(self, permutation: Permutation) -> Action | None:
        """The change of parameters that permutes the states so; None if the model has none."""
        if permutation not in self._actions:
            guesses = itertools.islice(self._guesses(permutation), _MOST_GUESSES)
            actions = (self._try(permutation, guess) for guess in guesses)
            self._actions[permutation] = next((a for a in actions if a is not None), None)
        return self._actions[permutation]

    def actions(self, permutations: Iterator[Permutation] | list[Permutation]) -> Iterator[Action]:
        return (action for action in map(self.action, permutations) if action is not None)

    def orbit(self, function: Rational, budget: Budget) -> Iterator[Rational]:
        """The function after each relabelling; itself first."""
        found, seen = [function], {function}
        for current in found:
            budget.check()
            yield current
            for action in self.actions(self.generators):
                image = current.substitute(action)
                if image not in seen:
                    seen.add(image)
                    found.append(image)

    def _guesses(self, permutation: Permutation) -> Iterator[Action]:
        """A hidden parameter can only become a parameter of the entries that it moves to."""
        model, entries = self.inverse.model, self.inverse.entries
        options = []
        for name in self.inverse.hidden:
            images = [entries[moved(k, permutation)] for k, e in entries.items() if name in e.names]
            shared = [x for x in model.unknowns if all(x in image.names for image in images)]
            options.append(sorted(shared, key=name.__ne__) if images else [name])
        for choice in itertools.product(*options):
            yield {
                old: model.ring[new] for old, new in zip(self.inverse.hidden, choice, strict=True)
            }

    def _try(self, permutation: Permutation, guess: Action) -> Action | None:
        inverse, ring = self.inverse, self.inverse.model.ring
        arguments = inverse.arguments(inverse.entries, permutation) | guess
        try:
            images = {x: f.substitute(arguments, ring) for x, f in inverse.formulas.items()} | guess
            action = {name: image for name, image in images.items() if image != ring[name]}
            for key, entry in inverse.entries.items():
                if entry.substitute(action) != inverse.entries[moved(key, permutation)]:
                    return None
        except ZeroDivisionError:
            return None
        if guess:  # it must also be one to one
            rng = random.Random(0)
            point = {name: fmpq(rng.getrandbits(60)) for name in inverse.model.parameters}
            jets = jets_at(point, inverse.model.unknowns)
            if Gradients(f.at(jets, Jet.lift) for f in images.values()).rank < len(images):
                return None
        return action


def find_relabellings(inverse: Inverse, budget: Budget) -> Relabellings:
    """Search for one relabelling for each link of the chain, from the last state to the first."""
    group, size = Relabellings(inverse), inverse.model.size
    # A relabelling keeps what is known in an entry, and the number of entries tied to it.
    ties = Counter(inverse.entries.values())
    marks: dict[tuple[int, ...], list[object]] = {}
    for (_, states), entry in inverse.entries.items():
        marks.setdefault(states, []).append(
            (ties[entry],) if entry in inverse.first else repr(entry)
        )

    def fits(partial: list[int]) -> bool:
        i, j = len(partial) - 1, partial[-1]
        return marks[i,] == marks[j,] and all(
            marks[k, i] == marks[partial[k], j] and marks[i, k] == marks[j, partial[k]]
            for k in range(i)
        )

    def completions(partial: list[int]) -> Iterator[Permutation]:
        budget.check()
        if not fits(partial):
            return
        if len(partial) == size:
            yield tuple(partial)
        for j in sorted(set(range(size)) - set(partial), key=len(partial).__ne__):
            yield from completions([*partial, j])

    for i in reversed(range(size)):
        link = group.chain[i]
        for j in range(i + 1, size):
            if j not in link:
                found = (g for g in completions([*range(i), j]) if group.action(g) is not None)
                group.generators += itertools.islice(found, 1)
                _close(link, group.generators)
    return group


def _close(link: dict[int, Permutation], generators: list[Permutation]) -> None:
    reached = list(link)
    for j in reached:
        for generator in generators:
            if generator[j] not in link:
                link[generator[j]] = tuple(generator[k] for k in link[j])
                reached.append(generator[j])
