"""The keys `initial`, `observe` and `experiments`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sidi import limits
from sidi.algebra.rational import Ring
from sidi.errors import quoted, suggest
from sidi.files.assembly import ONE, ZERO, check_sum, checked
from sidi.files.parameter_names import Entry, Names, Role, state_index
from sidi.files.yaml_nodes import DECIMAL_COMMA, Node
from sidi.model.expression import Expression
from sidi.model.model import Condition, Experiment, Row, Weights
from sidi.model.profile import Profile, default_profile, read_profile

_WEIGHTS = "initial: {weights: [a, 1 - a]}, or `stationary`, or `arbitrary`"


@dataclass(frozen=True)
class ExperimentForm:
    """An experiment whose entries are parsed, but not yet evaluated."""

    name: str
    states: Sequence[str]
    start: Node
    weights: dict[int, Entry]
    profile: Profile | None
    outputs: dict[str, tuple[Node, dict[int, Entry]]]

    def row(self, entries: Mapping[int, Entry], ring: Ring) -> Row:
        size = len(self.states)
        return tuple(
            entries[i].value(ring) if i in entries else ring.number(0) for i in range(size)
        )

    def build(self, ring: Ring) -> Experiment:
        weights: Weights
        if self.start.word() == "stationary":
            weights = "stationary"
        elif self.start.word() == "arbitrary":
            weights = "arbitrary"
        else:
            weights = self.row(self.weights, ring)
            check_sum(weights, "weights", self.start)
            for i, entry in self.weights.items():
                what = f"the weight of state {self.states[i]}"
                checked(Condition(what, weights[i], ZERO, ONE), entry)
        outputs = {}
        for name, (node, entries) in self.outputs.items():
            outputs[name] = self.row(entries, ring)
            if all(entry == 0 for entry in outputs[name]):
                node.fail(f"output {quoted(name)} sees no state", "List at least one, like [1].")
        return Experiment(self.name, weights, self.profile, outputs)


def read_experiments(
    document: Node, top: Mapping[str, Node], states: Sequence[str], names: Names
) -> list[ExperimentForm]:
    nodes = [Node({}, document.place)]
    if "experiments" in top:
        listed = top["experiments"]
        nodes = listed.items("- {name: first, initial: {weights: {1: 1}}}")
        if not nodes:
            listed.fail("the list of experiments is empty", "Add one, or remove the key.")
        limits.check(len(nodes), limits.EXPERIMENTS, "experiments", listed.place, "Use fewer.")
    forms: list[ExperimentForm] = []
    for number, node in enumerate(nodes, 1):
        own = node.fields(["name", "initial", "observe"])
        name = own["name"].text() if "name" in own else str(number)
        if any(form.name == name for form in forms):
            node.fail(f"two experiments are called {quoted(name)}", "Rename one.")
        initial: dict[str, Node] = {}
        for fields in (top, own):
            if "initial" in fields:
                initial |= fields["initial"].fields(["weights", "profile"])
        if "weights" not in initial and len(states) > 1:
            node.fail("the start is missing, and the answer depends on it", f"Add {_WEIGHTS}.")
        start = initial.get("weights", Node([Node("1", node.place)], node.place))
        shape = initial.get("profile")
        profile: Profile | None = None
        if shape is None:
            profile = default_profile(node.place)
        elif shape.word() != "uniform":
            profile = read_profile(shape.text(), shape.place)
        observe = own.get("observe", top.get("observe", Node("total", node.place)))
        weights, outputs = _weights(start, states, names), _outputs(observe, states, names)
        forms.append(ExperimentForm(name, states, start, weights, profile, outputs))
    return forms


def _weights(node: Node, states: Sequence[str], names: Names) -> dict[int, Entry]:
    word = node.word()
    if word is not None:
        if word not in ("stationary", "arbitrary"):
            guess = suggest(word, ["stationary", "arbitrary"])
            mend = guess if guess.startswith("Did") else f"Write {_WEIGHTS}."
            node.fail(f"{quoted(node.text())} is not a start", mend)
        return {}
    if isinstance(node.value, list):
        if len(node.value) != len(states):
            mend = "Give one for each state."
            if len(node.value) > len(states):
                mend += f" {DECIMAL_COMMA}"
            node.fail(f"there are {len(node.value)} weights for {len(states)} states", mend)
        return {i: names.read(item, Role.WEIGHT) for i, item in enumerate(node.value)}
    return _by_state(node, states, names, Role.WEIGHT)


def _by_state(node: Node, states: Sequence[str], names: Names, role: Role) -> dict[int, Entry]:
    entries = node.entries("{free: a, bound: 1 - a}").items()
    return {state_index(state, states, item): names.read(item, role) for state, item in entries}


def _outputs(
    node: Node, states: Sequence[str], names: Names
) -> dict[str, tuple[Node, dict[int, Entry]]]:
    one = Entry(Expression("number", "1"), node.place)
    everything = dict.fromkeys(range(len(states)), one)
    if node.word() == "total":
        return {"N": (node, everything)}
    if not isinstance(node.value, dict) or not node.value or "" in node.value:
        mend = "Write `total`, or outputs by name, like {paused: [3]} or {y: {free: g, bound: g}}."
        node.fail("this does not say what is observed", mend)
    limits.check(len(node.value), limits.OUTPUTS, "outputs", node.place, "Use fewer.")
    outputs = {}
    for name, output in node.value.items():
        if isinstance(output.value, dict):
            entries = _by_state(output, states, names, Role.GAIN)
        elif output.word() == "total" and output.text() not in states:
            entries = everything
        else:
            listed = output.value if isinstance(output.value, list) else [output]
            entries = {state_index(item.text(), states, item): one for item in listed}
            if len(entries) < len(listed):
                output.fail("a state is listed twice", "List it once, or give weights: {1: 2}.")
        outputs[name] = output, entries
    return outputs
