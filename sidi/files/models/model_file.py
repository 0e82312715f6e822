"""A model file to a `Model`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from sidi import limits
from sidi.algebra.rational import SPARE, Rational, Ring
from sidi.errors import InputError, Place, quoted
from sidi.files.models.compatibility import keeps_its_pulse
from sidi.files.models.equation_form import EquationForm
from sidi.files.models.experiment_keys import ExperimentForm, Setting, read_experiments
from sidi.files.models.function_form import FunctionForm
from sidi.files.models.lab_keys import read_reported, read_table_keys
from sidi.files.models.nonlinear_form import may_turn_negative, with_calls
from sidi.files.models.parameter_names import Names, Role
from sidi.files.models.state_form import StateForm
from sidi.files.models.value_keys import read_bounds, read_known, read_sets
from sidi.files.models.yaml_nodes import Node, read_yaml
from sidi.files.text import empty, read_text, source_name, tidy
from sidi.model.dynamics.detailed_balance import balancing
from sidi.model.dynamics.equations import Dynamics
from sidi.model.dynamics.variables import (
    TIME,
    S,
    W,
    Z,
    balance_names,
    call_name,
    free_start_names,
    is_varying,
    placeholder,
    start_names,
)
from sidi.model.experiments.inputs import read_input
from sidi.model.expressions.formula import Formula
from sidi.model.expressions.parser import NAME
from sidi.model.model import Model
from sidi.model.parameters.case import check_equilibrium
from sidi.model.parameters.parameter_set import ParameterSet

_DYNAMICS = (
    "identifiable",
    "dimensions",
    "inputs",
    "states",
    "transitions",
    "equations",
    "detailed_balance",
)
KEYS = (
    *_DYNAMICS,
    "initial",
    "observe",
    "experiments",
    "measurement",
    "doses",
    "table",
    "derived",
    "known",
    "bounds",
    "parameter_sets",
    "name",
)
_ROUNDING = 100  # a value that detailed balance gives may be written to one part in this


def load(path: str | Path) -> Model:
    """Read a model file; `-` is standard input."""
    text, warnings = read_text(str(path), limits.MODEL_BYTES)
    model = _read(text, source_name(str(path)))
    return replace(model, warnings=(*warnings, *model.warnings))


def loads(text: str, file: str = "<text>") -> Model:
    """Read a model from text. Messages call it `file`."""
    limits.check(len(text), limits.MODEL_BYTES, "bytes", Place(file), "Use a smaller model.")
    if not (text := tidy(text, Place(file))).strip():
        raise empty(Place(file))
    return _read(text, file)


def _read(text: str, file: str) -> Model:
    document = read_yaml(text, file)
    fields = document.fields(KEYS)
    top = {
        k: n for k, n in fields.items() if not n.empty or k in ("states", "equations", "observe")
    }
    inputs = _inputs(top.get("inputs"))
    names = Names(inputs)
    form = _form(document, top, names)
    forms = read_experiments(document, top, form.states, names)
    for name in names.roles.keys() & form.variables:
        problem = f"{quoted(name)} is a state, and cannot be a parameter too"
        raise InputError(names.places[name], problem, "Rename the parameter.")
    for name in inputs.keys() & form.states:
        top["inputs"].fail(f"{quoted(name)} is a state, and cannot be an input too", "Rename one.")
    noises = (x for form in forms for i in form.instruments if i for x in i.noises)
    written = list(dict.fromkeys([*names.ordered(), *(x for x in noises if isinstance(x, str))]))
    calls = [*map(call_name, range(names.most_calls)), TIME]
    for name in set(written) & {*inputs, *form.variables}:
        top.get("measurement", document).fail(
            f"the noise {quoted(name)} has a name that is taken", "Rename it."
        )
    ring = _ring([*written, *inputs, *form.variables, *calls], form.states, forms)
    known, sets = (
        read_known(top.get("known"), written),
        read_sets(top.get("parameter_sets"), written),
    )
    bounds = read_bounds(top.get("bounds"), ring, written)
    dynamics = form.build(ring, {bound.what: bound for bound in bounds})
    is_linear = all([f.read_outputs(ring, dynamics, names) for f in forms]) and dynamics.is_linear  # noqa: C419
    if is_linear and len(form.states) > limits.LINEAR_STATES:
        node = top.get("states") or top["equations"]
        raise limits.exceeded(
            limits.LINEAR_STATES,
            "states of a linear model",
            node.place,
            "Lump some states together.",
        )
    dynamics = with_calls(dynamics, names) if names.calls else dynamics
    derived = _derived(top.get("detailed_balance"), dynamics, forms, known, sets)
    is_mixed = not dynamics.moves and not (is_linear and keeps_its_pulse(fields, forms, dynamics))
    setting = Setting(ring, dynamics.under(derived), names, derived, is_linear, is_mixed)
    model = Model(
        name=top["name"].text() if "name" in top else Path(file).stem.strip("<>"),
        file=file,
        ring=ring,
        dynamics=setting.dynamics,
        experiments=tuple(experiment.build(setting) for experiment in forms),
        known=known,
        bounds=tuple(replace(b, expression=b.expression.substitute(derived)) for b in bounds),
        sets=sets,
        warnings=tuple(_likely_slips(names, dynamics)),
        inputs=inputs,
        derived=derived,
        unsigned=() if dynamics.is_linear else _unsigned(dynamics, forms, sets),
        source={key: top[key].plain() for key in (*_DYNAMICS, "table", "derived") if key in top},
        functions=tuple(e.value(ring) for e in form.entries)
        if isinstance(form, FunctionForm)
        else (),
    )
    for experiment, source in zip(model.experiments, forms, strict=True):
        check_equilibrium(model, experiment, source.start.place)
    if "table" in top:
        table = read_table_keys(top["table"], model.states, forms[0].all_outputs, model.parameters)
        model = replace(model, table=table, known=tuple(dict.fromkeys([*known, *table.conditions])))
    return (
        replace(model, reported=read_reported(top["derived"], model)) if "derived" in top else model
    )


def _form(
    document: Node, top: Mapping[str, Node], names: Names
) -> StateForm | EquationForm | FunctionForm:
    if "identifiable" in top:
        return FunctionForm(top, names)
    if "equations" not in top:
        if "states" not in top:
            document.fail("the file has neither `states` nor `equations`", "Add one of them.")
        return StateForm(top, names)
    for key in ("states", "transitions"):
        if key in top:
            top[key].fail(f"`{key}` cannot stand beside `equations`", "Keep one of the two.")
    return EquationForm(top, names)


def _ring(written: Sequence[str], states: Sequence[str], forms: Sequence[ExperimentForm]) -> Ring:
    """The model's variables, with room for every equilibrium, also those that --ic or `design` may
    add.
    """
    size = len(states)
    slots = 2 + len(forms) if any(f.replaced or f.replaced_before for f in forms) else 2
    slots = 0 if size > limits.LINEAR_STATES else slots
    slots += any(f.start.word() in ("stationary", "steady") for f in forms)
    balances = [name for slot in range(slots) for name in balance_names(size, slot)]
    for k, form in enumerate(forms):
        balances += free_start_names(size, k) if form.start.word() == "arbitrary" else []
    return Ring(
        [*written, *start_names(size), *balances, *map(placeholder, states), SPARE, S, Z, W]
    )


def _inputs(node: Node | None) -> dict[str, Formula | None]:
    if node is None:
        return {}
    if isinstance(node.value, dict):
        items = {
            name.removesuffix("(t)"): (n, None if n.empty else read_input(name, n.text(), n.place))
            for name, n in node.value.items()
        }
    else:
        listed = node.value if isinstance(node.value, list) else [node]
        items = {item.text().removesuffix("(t)"): (item, None) for item in listed}
    limits.check(len(items), limits.OUTPUTS, "inputs", node.place, "Use fewer.")
    for name, (item, _) in items.items():
        if not re.fullmatch(NAME, name) or name in ("x", "t"):
            item.fail(f"{quoted(name)} cannot be the name of an input", "Write inputs: [u].")
    return {name: formula for name, (_, formula) in items.items()}


def _derived(
    node: Node | None,
    dynamics: Dynamics,
    forms: Sequence[ExperimentForm],
    known: Sequence[str],
    sets: Mapping[str, ParameterSet],
) -> dict[str, Rational]:
    """What detailed balance gives: a parameter that the sets leave out, or else a late one."""
    if node is None or node.word() in ("false", "no", "off"):
        return {}
    if node.word() not in ("true", "yes", "on"):
        node.fail("`detailed_balance` is true or false", "Write one of the two.")
    if not dynamics.is_linear:
        node.fail(
            "`detailed_balance` is for linear models",
            "Write one rate of each cycle in terms of the others.",
        )
    replaced = {name for form in forms for name in (*form.replaced, *form.replaced_before)}
    free = [x for x in reversed(dynamics.names) if x not in known and x not in replaced]
    free.sort(key=lambda name: any(name in given.values for given in sets.values()))
    derived = balancing(dynamics, free, node.place)
    for name, formula in derived.items():
        for other in replaced.intersection(formula.names):
            problem = f"the balance of a cycle depends on {other}, which the experiments change"
            node.fail(problem, f"Let {other} enter the cycle as often one way round as the other.")
        for given in sets.values():
            if given.values.keys() >= {name, *formula.names} and formula.bottom().at(given.values):
                own, wanted = given.values[name], formula.at(given.values)
                if abs(own - wanted) * _ROUNDING > abs(wanted):
                    problem = (
                        f"set {quoted(given.name)} is not in detailed balance: {name} is "
                        f"{float(own):.6g}, and the other rates make it {float(wanted):.6g}"
                    )
                    raise InputError(given.place, problem, f"Leave out {name}, or correct it.")
    return derived


def _unsigned(
    dynamics: Dynamics, forms: Sequence[ExperimentForm], sets: Mapping[str, ParameterSet]
) -> tuple[str, ...]:
    """What a set makes negative, and the starts of the states that may turn negative."""
    negative = [name for own in sets.values() for name, value in own.values.items() if value < 0]
    states = may_turn_negative(dynamics.states, dynamics.sides)
    starts = (
        form.weights.get(i) for form in forms for i, x in enumerate(dynamics.states) if x in states
    )
    return (
        *negative,
        *(entry.tree.text for entry in starts if entry and entry.tree.kind == "name"),
    )


def _likely_slips(names: Names, dynamics: Dynamics) -> Iterator[str]:
    for name, meaning in (("x", "position"), ("t", "time")):
        if names.roles.get(name, Role.WEIGHT) < Role.WEIGHT:
            yield f"{names.places[name]}: {name} is read as a constant parameter, not as {meaning}."
    folded = {state.casefold(): state for state in dynamics.states}
    alone = (term.coefficient for side in dynamics.sides for term in side if not term.factors)
    for name in dict.fromkeys(
        x for term in alone if not any(map(is_varying, term.names)) for x in term.names
    ):
        if name.casefold() in folded and name in names.places:
            yield (
                f"{names.places[name]}: {name} is read as a parameter of a constant source, not "
                f"as the state {folded[name.casefold()]}."
            )
