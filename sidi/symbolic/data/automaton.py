"""The law of a track as a weighted automaton over the classes of states, in minimal form.

A word c0 c1 ... ck has the value a^T P_c0 Q P_c1 Q ... P_ck 1. Its left vector stops before the
final 1, and its right vector starts after a^T. Both lie in one class, and are stored so.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from sidi.algebra.linear import Matrix, Span, Vector, apply, transpose
from sidi.algebra.rational import Scalar
from sidi.model.model import Instance

Word: TypeAlias = tuple[int, ...]
Prefix: TypeAlias = tuple[int, Word]  # (start, word)


@dataclass(frozen=True)
class Dependency:
    """The right vector of `word` is this combination of those of the basis words of its class."""

    word: Word
    coordinates: dict[Word, Scalar]


class Automaton:
    def __init__(self, instance: Instance, classes: Sequence[Sequence[int]]) -> None:
        self.instance, self.classes = instance, classes
        experiments = instance.model.experiments
        self.arbitrary = any(experiment.weights == "arbitrary" for experiment in experiments)
        self.starts = {
            index: instance.weights(experiment)
            for index, experiment in enumerate(experiments)
            if experiment.weights != "arbitrary"
        }
        self._left: dict[Prefix, list[Scalar]] = {}
        self._right: dict[Word, list[Scalar]] = {}

    def block(self, source: int, target: int) -> list[list[Scalar]]:
        """Rates between two classes. A track also ends by decay, which is on the diagonal."""
        flow = self.instance.operator[0]
        return [[flow[j][i] for j in self.classes[target]] for i in self.classes[source]]

    def left(self, prefix: Prefix) -> list[Scalar]:
        if prefix not in self._left:
            start, word = prefix
            if len(word) == 1:
                self._left[prefix] = [self.starts[start][i] for i in self.classes[word[0]]]
            else:
                block = transpose(self.block(*word[-2:]))
                self._left[prefix] = apply(block, self.left((start, word[:-1])))
        return self._left[prefix]

    def right(self, word: Word) -> list[Scalar]:
        if word not in self._right:
            if len(word) == 1:
                self._right[word] = [self.instance.number(1)] * len(self.classes[word[0]])
            else:
                self._right[word] = apply(self.block(*word[:2]), self.right(word[1:]))
        return self._right[word]

    def extensions(self, prefix: Prefix) -> Iterator[Prefix]:
        return ((prefix[0], (*prefix[1], c)) for c, states in enumerate(self.classes) if states)

    def first_prefixes(self) -> list[Prefix]:
        return [longer for start in self.starts for longer in self.extensions((start, ()))]

    @cached_property
    def left_basis(self) -> list[list[Prefix]]:
        """For each class, prefixes that span what the starts can reach there."""
        bases: list[list[Prefix]] = [[] for _ in self.classes]
        spans, queue = [Span() for _ in self.classes], self.first_prefixes()
        for prefix in queue:
            c = prefix[1][-1]
            if len(spans[c]) < len(self.classes[c]) and spans[c].add(self.left(prefix)) is None:
                bases[c].append(prefix)
                queue += self.extensions(prefix)
        return bases

    def seen(self, c: int, vector: Vector) -> Vector:
        """What the starts can tell of a right vector."""
        if self.arbitrary or len(self.left_basis[c]) == len(self.classes[c]):
            return vector
        rows: Matrix = [self.left(prefix) for prefix in self.left_basis[c]]
        return apply(rows, vector) or [self.instance.number(0)]

    @cached_property
    def normal_form(self) -> tuple[list[list[Word]], list[Dependency]]:
        """The basis words of each class, and the dependencies. The law alone decides both."""
        bases: list[list[Word]] = [[] for _ in self.classes]
        spans, dependencies = [Span() for _ in self.classes], []
        queue: list[Word] = [(c,) for c in range(len(self.classes))]
        for word in queue:
            c = word[0]
            coordinates = spans[c].add(self.seen(c, self.right(word)))
            if coordinates is None:
                bases[c].append(word)
                queue += [(d, *word) for d in range(len(self.classes))]
            else:
                dependencies.append(Dependency(word, dict(zip(bases[c], coordinates, strict=True))))
        return bases, dependencies
