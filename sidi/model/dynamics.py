"""The keys `states`, `transitions` and `equations` to M(z)."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from flint import fmpq

from sidi import limits
from sidi.errors import InputError, Place, quoted, suggest
from sidi.model.arithmetic import bounded_product, bounded_sum
from sidi.model.entries import Entry, Names, Role, state_index
from sidi.model.expression import NAME
from sidi.model.model import Condition, Dynamics
from sidi.model.nodes import Node
from sidi.model.printing import show
from sidi.model.rational import Rational, Ring
from sidi.model.text import MINUS_SIGNS

_ROLES = {
    "velocity": Role.VELOCITY,
    "diffusion": Role.DIFFUSION,
    "decay": Role.DECAY,
    "rate": Role.RATE,
}
_Operator = list[list[list[Rational]]]
ZERO, ONE = fmpq(0), fmpq(1)


def looks_positive(entry: Rational) -> bool:
    """Is it written as a rate is: from sums of positive terms, and factors like 1 - p?"""
    if entry == 0:
        return True
    sign = 1
    for part in (entry.numerator, entry.denominator):
        scale, factors = part.factor()
        sign *= 1 if scale > 0 else -1
        for factor, exponent in factors:
            terms = entry.ring.terms(factor)
            signs = {1 if c > 0 else -1 for c, powers in terms if powers}
            if len(signs) > 1:
                return False
            constant = next((c for c, powers in terms if not powers), None)
            sign *= (signs.pop() if constant is None else 1 if constant > 0 else -1) ** exponent
    return sign > 0


def _state_names(node: Node, example: str) -> dict[str, Node]:
    entries = node.entries(example)
    if not entries or "" in entries:
        node.fail("the model needs states, each with a name", f"Write them like {example}.")
    limits.check(len(entries), limits.STATES, "states", node.place, "Lump some states together.")
    return entries


def _blank(ring: Ring, size: int, order: int) -> _Operator:
    zero = ring.number(0)
    return [[[zero] * size for _ in range(size)] for _ in range(order + 1)]


def _finish(
    states: Sequence[str],
    operator: _Operator,
    entries: Iterable[Rational],
    conditions: Iterable[Condition],
    not_particles: str | None,
    top: Mapping[str, Node],
) -> Dynamics:
    while len(operator) > 1 and all(entry == 0 for row in operator[-1] for entry in row):
        operator.pop()
    entries = list(entries)
    return Dynamics(
        tuple(states),
        tuple(tuple(map(tuple, matrix)) for matrix in operator),
        tuple(dict.fromkeys(name for entry in entries for name in entry.names)),
        tuple(condition for condition in conditions if condition.expression.names),
        tuple(entry.bottom() for entry in entries if not entry.denominator.is_one()),
        not_particles,
        {key: top[key].plain() for key in ("states", "transitions", "equations") if key in top},
    )


def checked(condition: Condition, entry: Entry) -> Condition:
    """The condition, unless the entry is a number that breaks it."""
    for below, margin in condition.margins:
        if margin.constant is not None and margin.constant < 0:
            raise InputError(entry.place, condition.complaint(below), "Correct the number.")
    return condition


def check_sum(parts: Sequence[Rational], what: str, node: Node) -> None:
    found = bounded_sum(parts, node.place)
    if found != 1:
        mend = "Write the last as 1 minus the others, as in [a, b, 1 - a - b]."
        if not found.names:
            mend = "Numbers are exact: write thirds as 1/3, not 0.33."
        node.fail(f"the {what} sum to {show(found)[:60]}, not to 1", mend)


class StateForm:
    """States with a motion, and either `rate` and `jumps` or `transitions`."""

    def __init__(self, top: Mapping[str, Node], names: Names) -> None:
        self.top = top
        nodes = _state_names(top["states"], "run: {velocity: v}")
        self.states = list(nodes)
        self.variables: list[str] = []
        self.own: list[dict[str, Entry]] = []
        self.jumps: dict[int, tuple[Node, dict[int, Entry]]] = {}
        for i, node in enumerate(nodes.values()):
            fields = node.fields([*_ROLES, "jumps"])
            self.own.append({k: names.read(n, _ROLES[k]) for k, n in fields.items() if k in _ROLES})
            if ("rate" in fields) != ("jumps" in fields):
                mend = "Write both, like {rate: k, jumps: {2: p, 3: 1 - p}}."
                node.fail("`rate` and `jumps` go together, and one is missing", mend)
            if "jumps" in fields:
                targets = fields["jumps"].entries("{2: p, 3: 1 - p}")
                if not targets:
                    node.fail(
                        "`jumps` is empty", "For a state that is never left, omit `rate` too."
                    )
                jumps = {
                    self.target(i, to, n): names.read(n, Role.JUMP) for to, n in targets.items()
                }
                self.jumps[i] = fields["jumps"], jumps
        self.rates: dict[tuple[int, int], Entry] = {}
        if "transitions" in top:
            for key, node in top["transitions"].entries("free -> bound: k_on").items():
                pair = self.arrow(key, node)
                if pair in self.rates:
                    node.fail(f"duplicate transition {quoted(key)}", "Keep one of the two.")
                if pair[0] in self.jumps:
                    problem = f"state {quoted(self.states[pair[0]])} already has `rate` and `jumps`"
                    node.fail(problem, "Write a state's switches in one way only.")
                self.rates[pair] = names.read(node, Role.RATE)

    def target(self, source: int, name: str, node: Node) -> int:
        index = state_index(name, self.states, node)
        if index == source:
            node.fail(f"state {quoted(name)} switches to itself", "Remove this entry.")
        return index

    def arrow(self, key: str, node: Node) -> tuple[int, int]:
        arrows = re.finditer(r"(?<![<-])(-+>|[→⟶])", key.translate(MINUS_SIGNS))
        splits = [(key[: m.start()].strip(), key[m.end() :].strip()) for m in arrows]
        if not splits:
            mend = "Write each direction on its own line, like free -> bound: k_on."
            node.fail(f"{quoted(key)} is not a transition", mend)
        source, target = next((s for s in splits if set(s) <= set(self.states)), splits[0])
        index = state_index(source, self.states, node)
        return index, self.target(index, target, node)

    def build(self, ring: Ring) -> Dynamics:
        operator = _blank(ring, len(self.states), 2)
        entries: list[Rational] = []
        conditions: list[Condition] = []
        growth = None

        def value(entry: Entry, what: str | None = None, high: fmpq | None = None) -> Rational:
            entries.append(entry.value(ring))
            if what:
                conditions.append(checked(Condition(what, entries[-1], ZERO, high), entry))
            return entries[-1]

        def switch(i: int, j: int, rate: Rational, place: Place) -> None:
            operator[0][j][i] = rate
            operator[0][i][i] = bounded_sum([operator[0][i][i], -rate], place)

        for i, (state, own) in enumerate(zip(self.states, self.own, strict=True)):
            if "velocity" in own:
                operator[1][i][i] = -value(own["velocity"])
            if "diffusion" in own:
                operator[2][i][i] = value(own["diffusion"], f"the diffusion of state {state}")
            if "decay" in own:
                decay = value(own["decay"])
                operator[0][i][i] -= decay
                if looks_positive(decay):
                    conditions.append(Condition(f"the decay of state {state}", decay, ZERO))
                else:
                    growth = f"state {state} can grow, so a track would have to branch"
            if i in self.jumps:
                node, jumps = self.jumps[i]
                rate = value(own["rate"], f"the rate of state {state}")
                chances = {
                    j: value(entry, f"the probability of {state} -> {self.states[j]}", ONE)
                    for j, entry in jumps.items()
                }
                check_sum(list(chances.values()), "jump probabilities", node)
                for j, chance in chances.items():
                    switch(i, j, bounded_product([rate, chance], node.place), node.place)
        for (i, j), entry in self.rates.items():
            rate = value(entry, f"the rate of {self.states[i]} -> {self.states[j]}")
            switch(i, j, rate, entry.place)
        return _finish(self.states, operator, entries, conditions, growth, self.top)


class EquationForm:
    """The right side of each state's equation: linear, with constant coefficients."""

    def __init__(self, top: Mapping[str, Node], names: Names) -> None:
        self.top = top
        self.nodes = _state_names(top["equations"], "u: D*u_xx - k*u")
        self.states = list(self.nodes)
        for state, node in self.nodes.items():
            if not re.fullmatch(NAME, state):
                problem = f"{quoted(state)} cannot be written in an equation"
                node.fail(problem, "Start a state's name with a letter, as in n1.")
        self.sides = [names.read(node, Role.RATE) for node in self.nodes.values()]
        self.meaning: dict[str, tuple[int, int]] = {}  # r_xx: (index of r, 2)
        for side, node in zip(self.sides, self.nodes.values(), strict=True):
            for name in side.tree.names():
                self.classify(name, node)
        self.variables = list(self.meaning)
        for name in self.variables:
            del names.roles[name]

    def classify(self, name: str, node: Node) -> None:
        base, _, suffix = name.rpartition("_")
        if name in self.states:
            self.meaning[name] = self.states.index(name), 0
        elif name in ("x", "t"):
            problem = f"a coefficient depends on {name}, and coefficients must be constant"
            node.fail(problem, "If it is a parameter, give it another name.")
        elif base in self.states and re.fullmatch("[xt]+", suffix):
            if "t" in suffix:
                mend = "Write only the right side of u_t; add a state for a higher time derivative."
                node.fail(f"{quoted(name)} is a time derivative", mend)
            what = "derivatives in x"
            limits.check(len(suffix), limits.DERIVATIVE_ORDER, what, node.place, "Use fewer.")
            self.meaning[name] = self.states.index(base), len(suffix)

    def terms(self, side: Rational, node: Node) -> dict[str, Rational]:
        found = {}
        for name in self.meaning.keys() & side.names:
            parts = side.coefficients(name)
            linear = len(parts) == 2 and self.meaning.keys().isdisjoint(parts[1].names)
            if not linear or name in side.bottom().names:
                mend = "sidi handles linear systems: write each term as coefficient*state."
                node.fail("this equation is not linear in the states", mend)
            side, found[name] = parts
        if side != 0:
            guesses = (suggest(name, self.meaning) for name in side.names if "_" in name)
            mend = "Each term needs a state as a factor; model a source as a state of its own."
            mend = next((guess for guess in guesses if guess.startswith("Did")), mend)
            node.fail(f"{quoted(show(side))} is a constant term: it contains no state", mend)
        return found

    def build(self, ring: Ring) -> Dynamics:
        size = len(self.states)
        operator = _blank(ring, size, max([2, *(order for _, order in self.meaning.values())]))
        for i, (side, node) in enumerate(zip(self.sides, self.nodes.values(), strict=True)):
            for name, coefficient in self.terms(side.value(ring), node).items():
                j, order = self.meaning[name]
                operator[order][i][j] = coefficient
        conditions = []
        trouble: dict[Literal["motion", "sign", "growth"], str] = {}
        for j, state in enumerate(self.states):
            if looks_positive(operator[2][j][j]):
                conditions.append(Condition(f"the diffusion of {state}", operator[2][j][j], ZERO))
            else:
                trouble["motion"] = f"the diffusion of {state} can be negative"
            for i, other in enumerate(self.states):
                if any(m[i][j] != 0 for m in operator[3 if i == j else 1 :]):
                    trouble["motion"] = "the equations have terms other than drift and diffusion"
                if i != j and looks_positive(operator[0][i][j]):
                    what = f"the rate of {state} -> {other}"
                    conditions.append(Condition(what, operator[0][i][j], ZERO))
                elif i != j:
                    trouble["sign"] = f"{state} can lower {other}, which is no switch of a particle"
            decay = -bounded_sum([row[j] for row in operator[0]], self.nodes[state].place)
            if not looks_positive(decay):
                trouble["growth"] = "the population can grow, so a track would have to branch"
            elif "sign" not in trouble:
                conditions.append(Condition(f"the decay of {state}", decay, ZERO))
        if "sign" in trouble or "motion" in trouble:  # not a population: only diffusion has a sign
            conditions = [c for c in conditions if c.what.startswith("the diffusion")]
        entries = [entry for matrix in operator for row in matrix for entry in row]
        reason = next(iter(trouble.values()), None)
        return _finish(self.states, operator, entries, conditions, reason, self.top)
