"""A case back to a model file."""

from __future__ import annotations

from typing import Any

import yaml

from sidi.algebra.printing import show
from sidi.model.case import Case
from sidi.model.model import Experiment, Model, Row


class _Dumper(yaml.SafeDumper):
    """Quotes only where YAML's syntax needs it, since sidi reads every scalar as text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def ignore_aliases(self, data: Any) -> bool:
        return True


def dumps(case: Case) -> str:
    """The model of `case`, with its chosen set as the only one."""
    model = case.model
    document: dict[str, Any] = {"name": model.name, **model.dynamics.written}
    experiments = [_experiment(model, experiment) for experiment in model.experiments]
    if len(experiments) == 1:
        document |= experiments[0]
    else:
        document["experiments"] = [
            {"name": experiment.name, **keys}
            for experiment, keys in zip(model.experiments, experiments, strict=True)
        ]
    if known := [name for name in model.known if name in model.parameters]:
        document["known"] = known
    if bounds := [bound for bound in model.bounds if bound.what in model.parameters]:
        document["bounds"] = {
            bound.what: ["null" if end is None else str(end) for end in (bound.low, bound.high)]
            for bound in bounds
        }
    if case.reference:
        values = {name: str(case.reference.values[name]) for name in model.parameters}
        document["parameter_sets"] = {case.reference.name: values}
    return yaml.dump(
        document, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def _experiment(model: Model, experiment: Experiment) -> dict[str, Any]:
    def by_state(row: Row) -> dict[str, str]:
        return {state: show(w) for state, w in zip(model.states, row, strict=True) if w != 0}

    weights = experiment.weights
    total = list(experiment.outputs) == ["N"] and experiment.sees_total
    return {
        "initial": {
            "weights": weights if isinstance(weights, str) else by_state(weights),
            "profile": experiment.profile.text if experiment.profile else "uniform",
        },
        "observe": "total"
        if total
        else {y: by_state(row) for y, row in experiment.outputs.items()},
    }
