"""Trajectory data. A track shows the class of its state: the velocity and the diffusion."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sidi.algebra.linear import Matrix, apply, dot, total, transpose
from sidi.algebra.rational import Rational, Scalar
from sidi.algebra.system import System
from sidi.errors import InputError, Place
from sidi.model.model import Instance, Model, Z
from sidi.symbolic.data.automaton import Automaton, Dependency, Prefix, Word
from sidi.symbolic.data.density import Density
from sidi.symbolic.data.invariants import Assignment, Exact, Invariant, Invariants, Motion, Target
from sidi.symbolic.data.relations import random_minor
from sidi.symbolic.data.resolvent import characteristic_polynomial


def why_no_tracks(model: Model) -> str | None:
    if model.dynamics.not_particles:
        return model.dynamics.not_particles
    return "nothing moves in this model" if len(model.dynamics.operator) == 1 else None


def check_tracks(model: Model) -> None:
    if reason := why_no_tracks(model):
        problem = f"trajectories make no sense here: {reason}"
        raise InputError(Place(model.file), problem, "Use density data.")


def classes_of(instance: Instance) -> list[list[int]]:
    """The states that move alike, in order of first appearance."""
    motions = instance.motions
    leaders = [motions.index(motion) for motion in motions]
    return [[i for i, own in enumerate(leaders) if own == k] for k in dict.fromkeys(leaders)]


def describe_motion(motion: Motion) -> str:
    diffusion = f" and diffusion {motion[1]}" if any(motion[1:]) else ""
    return f"velocity {-motion[0]}{diffusion}"


class Trajectories(Invariants):
    """Every particle is tracked, whatever `observe` says; gains then play no part."""

    def __init__(self, model: Model) -> None:
        check_tracks(model)
        everything = {"N": (model.ring.number(1),) * model.size}
        gains = [name for name in model.parameters if name not in model.dynamics.names]
        super().__init__(
            replace(
                model,
                dynamics=replace(model.dynamics, names=(*model.dynamics.names, *gains)),
                experiments=tuple(replace(e, outputs=everything) for e in model.experiments),
            )
        )

    def _values(self, automaton: Automaton) -> list[Scalar]:
        bases, dependencies = automaton.normal_form
        found = [c for dependency in dependencies for c in dependency.coordinates.values()]
        for c, words in enumerate(bases):
            if words:
                found += automaton.instance.motions[automaton.classes[c][0]]
            for start in automaton.starts:
                found += [dot(automaton.left((start, (c,))), automaton.right(w)) for w in words]
        return found

    def samples(self, instance: Instance, rng: random.Random) -> Iterator[list[Scalar]]:
        yield self._values(Automaton(instance, classes_of(instance)))

    def functions(self) -> list[Rational]:
        """With the classes labelled, and with each class's survival equation, which is shorter."""
        automaton = Automaton(self.variables, classes_of(self.variables))
        if self.extra_unknowns:
            automaton = Automaton(self.model.symbolic, automaton.classes)
        found = self._values(automaton)
        for c, words in enumerate(automaton.normal_form[0]):
            if len(words) == len(automaton.classes[c]):
                found += characteristic_polynomial(automaton.block(c, c))
        return self.written_out(found)

    def unlabelled_functions(self) -> list[Rational]:
        """The total density's invariants, and sums over the classes weighted by their motions."""
        instance, ring = self.model.symbolic, self.model.ring
        marks = [
            sum((ring[Z] ** k * e for k, e in enumerate(m)), ring.number(0))
            for m in instance.motions
        ]
        powers = [[mark**k for mark in marks] for k in range(len(classes_of(instance)))]
        found = []
        for experiment in self.model.experiments:
            if experiment.weights != "arbitrary":
                for first in powers:
                    start = [
                        a * m for a, m in zip(instance.weights(experiment), first, strict=True)
                    ]
                    found += apply(powers, apply(instance.operator[0], start))
        moments = [c for function in found for c in function.coefficients(Z)]
        return Density(self.model).functions() + self.written_out(moments)

    def _minimal(self, values: Exact, ordered: bool) -> tuple[list[Motion], Automaton]:
        """The automaton of a point over the classes that are visited, with their motions."""
        instance = self.model.at(values)
        classes = classes_of(instance)
        bases, _ = Automaton(instance, classes).normal_form
        visited = [states for states, words in zip(classes, bases, strict=True) if words]
        if ordered:
            visited.sort(key=lambda states: instance.motions[states[0]])
        return [instance.motions[states[0]] for states in visited], Automaton(instance, visited)

    def target(self, values: Exact, *, generic: bool = False) -> Target:
        motions, reference = self._minimal(values, ordered=False)
        counts = tuple(map(len, reference.normal_form[0]))
        links = frozenset(
            (c, d)
            for c, d in itertools.permutations(range(len(counts)), 2)
            if sum(counts) == self.model.size and any(map(any, reference.block(c, d)))
        )
        return Target(
            tuple(motions),
            counts,
            lambda assignment: self._system(values, reference, assignment),
            exhaustive=True,
            links=links,
        )

    def _system(self, values: Exact, reference: Automaton, assignment: Assignment) -> System:
        """The same dependencies hold wherever the starts can reach, and the basis words agree."""
        bases, dependencies = reference.normal_form
        labels = [*range(len(bases)), *([None] if None in assignment else [])]
        classes = [[i for i, own in enumerate(assignment) if own == label] for label in labels]
        own = Automaton(self.variables, classes)
        if None in assignment:  # nothing may reach the states without a motion
            dependencies = [*dependencies, Dependency((len(bases),), {})]
        probes = self._probes(own, reference)
        equations, nonzero = [], []
        for dependency in dependencies:
            terms = [own.right(dependency.word)]
            terms += [[-c * x for x in own.right(w)] for w, c in dependency.coordinates.items()]
            rest = [total(column) for column in transpose(terms)]
            rows = probes[dependency.word[0]]
            equations += rest if rows is None else apply(rows, rest)
        for c, words in enumerate(bases):
            for start in own.starts:
                equations += [_value(own, start, w) - _value(reference, start, w) for w in words]
            if own.arbitrary:
                nonzero.append(random_minor([own.right(w) for w in words], random.Random(c)))
        return self.system(values, equations, nonzero)

    def _probes(self, own: Automaton, reference: Automaton) -> list[Matrix | None]:
        """For each class, left vectors that span what the starts reach; None if that is all of it.

        The reference's prefixes stay independent, and each further letter adds a dimension until
        none is left to add. So as many letters as there are spare states are enough.
        """
        ranks = [*map(len, reference.normal_form[0]), 0][: len(own.classes)]
        if own.arbitrary:
            return [None] * len(ranks)
        layer: list[Prefix] = [prefix for basis in reference.left_basis for prefix in basis]
        prefixes = dict.fromkeys(layer)
        for step in range(self.model.size - sum(ranks)):
            longer = [p for prefix in layer for p in own.extensions(prefix)]
            longer += [] if step else own.first_prefixes()
            layer = [p for p in longer if p not in prefixes and any(x != 0 for x in own.left(p))]
            prefixes |= dict.fromkeys(layer)
        return [
            None
            if rank == len(own.classes[c])
            else [own.left(p) for p in prefixes if p[1][-1] == c]
            for c, rank in enumerate(ranks)
        ]

    def canonical(self, values: Exact) -> dict[tuple[Any, ...], Invariant]:
        motions, automaton = self._minimal(values, ordered=True)
        bases, dependencies = automaton.normal_form
        names = [describe_motion(motion) for motion in motions]
        padded = [(*motion, 0)[:2] for motion in motions]
        found: dict[tuple[Any, ...], Invariant] = {}

        def add(
            key: tuple[Any, ...], words: Sequence[Word], name: str, what: str, value: Any
        ) -> None:
            spelt = tuple(tuple(padded[c] for c in word) for word in words)
            if value != 0:
                found[(*key, spelt)] = Invariant(name, what, value)

        def path(word: Word) -> str:
            return " -> ".join(names[c] for c in word)

        for c, words in enumerate(bases):
            meaning = f"the number of states with {names[c]} that tracks tell apart"
            add((0, 0), [(c,)], "states", meaning, automaton.instance.number(len(words)))
            for start in automaton.starts:
                for word in words:
                    meaning = f"the share of particles that start with {names[c]}"
                    if len(word) > 1:
                        meaning = f"the initial flux along {path(word)}"
                    add((1, start), [word], "start", meaning, _value(automaton, start, word))
        for dependency in dependencies:
            word = dependency.word
            for base, value in dependency.coordinates.items():
                meaning = f"the coefficient of [{path(base)}] in the rate of [{path(word)}]"
                if len(word) == 2 and len(bases[word[0]]) == 1:
                    meaning = f"the rate of {path(word)}"
                    if word[0] == word[1]:
                        meaning, value = f"the rate of leaving {names[word[0]]}", -value
                add((2, len(word)), [word, base], "rate", meaning, value)
        return found


def _value(automaton: Automaton, start: int, word: Word) -> Scalar:
    return dot(automaton.left((start, word[:1])), automaton.right(word))
