"""The key `equations` to M(z)."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Literal

from sidi import limits
from sidi.algebra.printing import show
from sidi.algebra.rational import Rational, Ring
from sidi.errors import quoted, suggest
from sidi.files.assembly import (
    ZERO,
    assemble,
    blank_operator,
    looks_positive,
    state_nodes,
)
from sidi.files.parameter_names import Names, Role
from sidi.files.yaml_nodes import Node
from sidi.model.arithmetic import bounded_sum
from sidi.model.expression import NAME
from sidi.model.model import Condition, Dynamics


class EquationForm:
    """The right side of each state's equation: linear, with constant coefficients."""

    def __init__(self, top: Mapping[str, Node], names: Names) -> None:
        self.top = top
        self.nodes = state_nodes(top["equations"], "u: D*u_xx - k*u")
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
        operator = blank_operator(
            ring, size, max([2, *(order for _, order in self.meaning.values())])
        )
        for i, (side, node) in enumerate(zip(self.sides, self.nodes.values(), strict=True)):
            for name, coefficient in self.terms(side.value(ring), node).items():
                j, order = self.meaning[name]
                operator[order][i][j] = coefficient
        conditions, diffusions = [], []
        trouble: dict[Literal["motion", "sign", "growth"], str] = {}
        for j, state in enumerate(self.states):
            if looks_positive(operator[2][j][j]):
                diffusions.append(Condition(f"the diffusion of {state}", operator[2][j][j], ZERO))
                conditions.append(diffusions[-1])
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
            conditions = diffusions
        entries = [entry for matrix in operator for row in matrix for entry in row]
        reason = next(iter(trouble.values()), None)
        return assemble(self.states, operator, entries, conditions, reason, self.top)
