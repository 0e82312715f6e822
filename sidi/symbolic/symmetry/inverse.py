"""From the entries of a model's matrices back to its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from sidi.algebra.linear import eliminate, total
from sidi.algebra.rational import Rational, Ring, Scalar
from sidi.model.model import Instance, Model

# What kind of entry it is, and the states that it belongs to.
Key: TypeAlias = tuple[str, tuple[int, ...]]
RATE = "rate"


def entries_of(instance: Instance) -> dict[Key, Scalar]:
    """Everything that a model says about its states. The rate from i to j is (RATE, (i, j))."""
    states, flow = range(instance.model.size), instance.operator[0]
    found: dict[Key, Scalar] = {}
    for order, matrix in enumerate(instance.operator):
        for i in states:
            for j in states:
                if i != j:
                    found[f"coupling {order}" if order else RATE, (i, j)] = matrix[j][i]
            own = matrix[i][i] if order else total(row[i] for row in flow)
            found[f"own {order}", (i,)] = own
    for number, experiment in enumerate(instance.model.experiments):
        rows = {f"output {number} {k}": row for k, row in enumerate(experiment.outputs.values())}
        if not isinstance(experiment.weights, str):
            rows[f"weight {number}"] = experiment.weights
        for kind, row in rows.items():
            found |= {(kind, (i,)): entry for i, entry in enumerate(instance.row(row))}
    return found


def moved(key: Key, permutation: Sequence[int]) -> Key:
    return key[0], tuple([permutation[i] for i in key[1]])


class Inverse:
    """Each parameter as a rational function of the entries, and of the `hidden` parameters.

    A parameter is hidden if the entries do not give it rationally, as with sigma^2 or k*K.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.entries: dict[Key, Rational] = entries_of(model.symbolic)
        unknowns = set(model.unknowns)
        self.first: dict[Rational, Key] = {}  # where each expression with an unknown first stands
        for key, entry in self.entries.items():
            if not unknowns.isdisjoint(entry.names):
                self.first.setdefault(entry, key)
        self.symbols = {f"[e{k}]": key for k, key in enumerate(self.first.values())}
        ring = Ring([*model.parameters, *self.symbols, "[unused]"])
        equations = [
            self.entries[key].substitute({}, ring) - ring[name]
            for name, key in self.symbols.items()
        ]
        self.formulas, left = eliminate(equations, model.unknowns)
        self.hidden = [name for name in model.unknowns if name not in self.formulas]
        # The hidden parameters that may take any value, whatever the entries are.
        self.loose = [x for x in self.hidden if all(x not in e.top().names for e in left)]

    def arguments(
        self, entries: Mapping[Key, Scalar], permutation: Sequence[int]
    ) -> dict[str, Scalar]:
        """What the formulas take, when state i is given the entries of state `permutation[i]`."""
        return {name: entries[moved(key, permutation)] for name, key in self.symbols.items()}
