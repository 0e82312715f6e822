"""Reading entries in two passes: collect every name, then evaluate in the ring of those names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from sidi import limits
from sidi.algebra.rational import Rational, Ring
from sidi.errors import Place, quoted, suggest
from sidi.files.yaml_nodes import Node
from sidi.model.arithmetic import to_rational
from sidi.model.expression import Expression, parse


class Role(IntEnum):
    """Parameters are listed in this order, then by first use."""

    VELOCITY = 0
    DIFFUSION = 1
    RATE = 2
    JUMP = 3
    DECAY = 4
    WEIGHT = 5
    GAIN = 6


@dataclass(frozen=True)
class Entry:
    tree: Expression
    place: Place

    def value(self, ring: Ring) -> Rational:
        return to_rational(self.tree, ring, self.place)


@dataclass
class Names:
    """The names met so far, and where."""

    roles: dict[str, Role] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)

    def read(self, node: Node, role: Role) -> Entry:
        if node.empty:
            node.fail("this has no value", "Give a number or an expression, or remove the key.")
        entry = Entry(parse(node.text(), node.place), node.place)
        for name in entry.tree.names():
            self.roles[name] = min(role, self.roles.get(name, role))
            self.places.setdefault(name, node.place)
        limits.check(len(self.roles), limits.PARAMETERS, "names", node.place, "Tie some of them.")
        return entry

    def ordered(self) -> list[str]:
        return sorted(self.roles, key=self.roles.__getitem__)


def state_index(name: str, states: Sequence[str], node: Node) -> int:
    if name not in states:
        node.fail(f"there is no state {quoted(name)}", suggest(name, states))
    return states.index(name)
