"""What the structural analysis lets a fit or a forecast speak of, and the twins of a set."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sidi.algebra.rational import Rational
from sidi.errors import Place
from sidi.model.expressions.arithmetic import to_rational
from sidi.model.expressions.parser import parse_unlimited
from sidi.model.model import Model
from sidi.processes.budget import Budget
from sidi.symbolic.answers.equivalents import Request, find_equivalents
from sidi.symbolic.answers.verdicts import Analysis
from sidi.symbolic.data.invariants import Exact, Invariants


@dataclass(frozen=True)
class Twin:
    """Other values of the identifiable quantities, with exactly the same data."""

    values: dict[str, float]
    relation: str | None = None


def as_functions(texts: Iterable[str], model: Model) -> dict[str, Rational]:
    """Of names and of combinations, as sidi wrote them."""
    place = Place(model.file)
    return {
        text: to_rational(parse_unlimited(text, place), model.ring, place).substitute(model.derived)
        for text in texts
    }


def identifiable(analysis: Analysis, model: Model) -> dict[str, Rational]:
    """The parameters that are so at least locally; and if not all are, the combinations."""
    names = [x for x, verdict in analysis.parameters.items() if verdict != "nonidentifiable"]
    return as_functions([*names, *(analysis.combinations if analysis.measure else ())], model)


def twins(
    data: Invariants,
    analysis: Analysis,
    functions: Mapping[str, Rational],
    values: Exact,
    budget: Budget,
) -> tuple[list[Twin], str | None]:
    """With the reason if there may be more. A family is cut to points where it meets `values`."""
    own = {name: values[name] for name in data.model.parameters}
    request = Request({name: own[name] for name in analysis.measure}, degree=0, members=0)
    try:
        found = find_equivalents(data, own, request, budget)
        seen = [{text: float(f.at(own)) for text, f in functions.items()}]
    except ZeroDivisionError:
        return [], "the equivalents were not sought, since the model has a pole at this set"
    if (found.dimension or 0) > 0:
        return [], None  # at such a special set, the errors themselves say what is left open
    listed = []
    for solution in found.solutions:
        other = {text: f.at(solution.values, float) for text, f in functions.items()}
        if not any(_agree(other, earlier) for earlier in seen):
            seen.append(other)
            listed.append(Twin(other, solution.relation))
    return listed, found.unsettled


def _agree(one: Mapping[str, float], two: Mapping[str, float]) -> bool:
    """To the digits that are printed."""
    return all(abs(one[x] - two[x]) <= 1e-9 * abs(two[x]) for x in one)
