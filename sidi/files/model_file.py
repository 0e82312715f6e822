"""A model file to a `Model`."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from flint import fmpq

from sidi import limits
from sidi.algebra.rational import SPARE, Ring
from sidi.errors import InputError, Place, quoted
from sidi.files.equation_form import EquationForm
from sidi.files.experiment_keys import read_experiments
from sidi.files.parameter_names import Names, Role
from sidi.files.state_form import StateForm
from sidi.files.text import read_text, source_name, tidy
from sidi.files.yaml_nodes import DECIMAL_COMMA, Node, read_yaml
from sidi.model.arithmetic import check_parameter, read_number
from sidi.model.case import check_equilibrium
from sidi.model.model import (
    Condition,
    Model,
    ParameterSet,
    S,
    Z,
    equilibrium_names,
    start_names,
)
from sidi.model.spelling import MINUS_SIGNS

KEYS = (
    *("states", "transitions", "equations", "initial", "observe", "experiments"),
    *("known", "bounds", "parameter_sets", "name"),
)


def load(path: str | Path) -> Model:
    """Read a model file; `-` is standard input."""
    text, warnings = read_text(str(path), limits.MODEL_BYTES)
    model = _read(text, source_name(str(path)))
    return replace(model, warnings=(*warnings, *model.warnings))


def loads(text: str, file: str = "<text>") -> Model:
    """Read a model from text. Messages call it `file`."""
    limits.check(len(text), limits.MODEL_BYTES, "bytes", Place(file), "Use a smaller model.")
    return _read(tidy(text, Place(file)), file)


def _read(text: str, file: str) -> Model:
    document = read_yaml(text, file)
    top = {
        key: node
        for key, node in document.fields(KEYS).items()
        if not node.empty or key in ("states", "equations", "observe")
    }
    names = Names()
    form = _form(document, top, names)
    experiments = read_experiments(document, top, form.states, names)
    for name in names.roles.keys() & form.variables:
        problem = f"{quoted(name)} is a state, and cannot be a parameter too"
        raise InputError(names.places[name], problem, "Rename the parameter.")
    size, written = len(form.states), names.ordered()
    ring = Ring(
        [*written, *start_names(size), *equilibrium_names(size), *form.variables, SPARE, S, Z]
    )
    model = Model(
        name=top["name"].text() if "name" in top else Path(file).stem.strip("<>"),
        file=file,
        ring=ring,
        dynamics=form.build(ring),
        experiments=tuple(experiment.build(ring) for experiment in experiments),
        known=_known(top.get("known"), written),
        bounds=_bounds(top.get("bounds"), ring, written),
        sets=_sets(top.get("parameter_sets"), written),
        warnings=tuple(
            f"{names.places[name]}: {name} is read as a constant parameter, not as {meaning}."
            for name, meaning in (("x", "position"), ("t", "time"))
            if names.roles.get(name, Role.WEIGHT) < Role.WEIGHT
        ),
    )
    for experiment in experiments:
        if experiment.start.word() == "stationary":
            check_equilibrium(model, experiment.start.place)
            break
    return model


def _form(document: Node, top: Mapping[str, Node], names: Names) -> StateForm | EquationForm:
    if "equations" not in top:
        if "states" not in top:
            document.fail("the file has neither `states` nor `equations`", "Add one of them.")
        return StateForm(top, names)
    for key in ("states", "transitions"):
        if key in top:
            top[key].fail(f"`{key}` cannot stand beside `equations`", "Keep one of the two.")
    return EquationForm(top, names)


def _known(node: Node | None, parameters: Collection[str]) -> tuple[str, ...]:
    if node is None:
        return ()
    if isinstance(node.value, dict):
        mend = "Write known: [v1], and put the value in a parameter set, or in place of the name."
        node.fail("`known` is a list of names", mend)
    items = node.value if isinstance(node.value, list) else [node]
    for item in items:
        check_parameter(item.text(), parameters, item.place)
    return tuple(dict.fromkeys(item.text() for item in items))


def _bounds(node: Node | None, ring: Ring, parameters: Collection[str]) -> tuple[Condition, ...]:
    bounds = []
    for name, item in (node.entries("v: [0, null]") if node else {}).items():
        check_parameter(name, parameters, item.place)
        ends = item.items("[0, null]")
        if len(ends) != 2:
            mend = f"Write [low, high], with null for no bound. {DECIMAL_COMMA}"
            item.fail(f"a bound has two ends, not {len(ends)}", mend)
        low, high = (_end(end, wrong) for end, wrong in zip(ends, (False, True), strict=True))
        if low is not None and high is not None and low > high:
            item.fail(f"the lower bound {low} is above the upper bound {high}", "Swap them.")
        bounds.append(Condition(name, ring[name], low, high))
    return tuple(bounds)


def _end(node: Node, is_upper: bool) -> fmpq | None:
    word = (node.word() or "").translate(MINUS_SIGNS)
    if word.lstrip("+-.") in ("inf", "∞"):
        if word.startswith("-") == is_upper:
            problem = (
                f"{quoted(node.text())} cannot be the {'upper' if is_upper else 'lower'} bound"
            )
            node.fail(problem, "Write [low, high], with null for no bound.")
        return None
    is_open = node.empty or word.lstrip("+-.") == "none"
    return None if is_open else read_number(node.text(), node.place)


def _sets(node: Node | None, parameters: Collection[str]) -> dict[str, ParameterSet]:
    sets = {}
    for title, item in (node.entries("A: {v: 1, k: 0.3}") if node else {}).items():
        values = {}
        for name, value in item.entries("A: {v: 1, k: 0.3}").items():
            check_parameter(name, parameters, value.place)
            if value.empty:
                value.fail(f"{quoted(name)} has no value", "Give it a number.")
            values[name] = read_number(value.text(), value.place)
        sets[title] = ParameterSet(title, values, item.place)
    return sets
