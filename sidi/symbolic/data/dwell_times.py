"""The survival equation of each class of states, and its initial conditions."""

from __future__ import annotations

from collections.abc import Iterator

from sidi.algebra.linear import apply, dot, total, transpose
from sidi.algebra.printing import show
from sidi.algebra.rational import Rational
from sidi.model.model import Model
from sidi.symbolic.data.automaton import Automaton
from sidi.symbolic.data.invariants import Exact
from sidi.symbolic.data.io_equations import Equation, Equations, InitialValue, Term, names, value_at
from sidi.symbolic.data.resolvent import characteristic_polynomial
from sidi.symbolic.data.trajectories import check_tracks, classes_of


def dwell_times(model: Model, values: Exact | None) -> Equations:
    """S(t) is the chance to be still in the class. Classes with hidden states come first."""
    check_tracks(model)
    classes = sorted(classes_of(model.symbolic), key=lambda states: len(states) == 1)
    automaton, labels, equations = Automaton(model.symbolic, classes), names("k"), []
    for c, members in enumerate(classes):
        output, order = f"S{c + 1}", len(members)
        coefficients = characteristic_polynomial(automaton.block(c, c))
        terms = tuple(
            Term(next(labels), output, 0, order - k, show(value), value_at(value, values))
            for k, value in enumerate(coefficients)
            if k and value != 0
        )
        initial = []
        for entry, vector in _entries(automaton, c) if order > 1 else []:
            for t in range(order):
                value = dot(vector, automaton.right((c,) * (t + 1))) * (-1) ** t
                name = next(labels) if t else ""
                initial.append(InitialValue(entry, name, t, show(value), value_at(value, values)))
        states = tuple(model.states[i] for i in members)
        equations.append(Equation(output, 0, order, terms, None, states, tuple(initial)))
    return Equations(tuple(equations))


def _entries(automaton: Automaton, c: int) -> Iterator[tuple[str, list[Rational]]]:
    """The ways into a class that a track shows, each with its distribution over the states."""
    model = automaton.instance.model

    def start_name(index: int) -> str:
        several = len(model.experiments) > 1
        return f"the start of {model.experiments[index].name}" if several else "the start"

    for d, source in enumerate(automaton.classes):
        title, block = ", ".join(model.states[i] for i in source), automaton.block(d, c)
        # From hidden states, the way in depends on the past; the first instant has none.
        flows = (
            {f"from {title}": block[0]}
            if len(source) == 1
            else {
                f"from {title}, at {start_name(k)}": apply(
                    transpose(block), automaton.left((k, (d,)))
                )
                for k in automaton.starts
            }
        )
        for entry, flow in flows.items():
            if d != c and total(flow) != 0:
                yield entry, [part / total(flow) for part in flow]
    for index in automaton.starts:
        if total(weights := automaton.left((index, (c,)))) != 0:
            yield f"at {start_name(index)}", weights
