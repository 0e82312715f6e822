"""Results as CSV rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from sidi.output.document import printable
from sidi.output.records import Record

if TYPE_CHECKING:
    from sidi.studies.simulate import Simulated
    from sidi.studies.solve import Solved

Rows: TypeAlias = Iterable[Sequence[Any]]
COUNTS = ("complex", "real", "admissible")


def cell(value: Any) -> str:
    """A spreadsheet runs text that starts like a formula, so such text gets a leading quote."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return "" if value is None else str(value)
    risky = value.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(
        r"-\d+(/\d+)?", value
    )
    return "'" * risky + printable(value)


def lines(rows: Rows) -> Iterator[str]:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in rows:
        buffer.seek(0)
        buffer.truncate()
        writer.writerow(map(cell, row))
        yield buffer.getvalue()


def _picked(items: Iterable[Record], *keys: str) -> Rows:
    return [keys, *([item.get(key) for key in keys] for item in items)]


def report(record: Record) -> Rows:
    analyses = record["analyses"]
    yield ["parameter", *analyses]
    for part in ("parameters", "checks"):
        for name in dict.fromkeys(name for found in analyses.values() for name in found[part]):
            yield [name, *(analysis[part][name] for analysis in analyses.values())]


def io_equations(record: Record) -> Rows:
    terms = []
    for equation in (*record["equations"], *record["coupled"]):
        terms += [{"equation": equation["output"], **term} for term in equation["terms"]]
        terms += [
            {"equation": equation["output"], "coefficient": value["expression"], **value}
            for value in equation["initial"]
        ]
    keys = ("equation", "name", "output", "x", "t", "coefficient", "value", "entry")
    return _picked(terms, *keys, *_used(terms, laplacian=0, kind="output"))


def _used(items: Sequence[Record], **usual: object) -> list[str]:
    """The keys that get a column: those that do not always have their usual value."""
    return [key for key, value in usual.items() if any(i.get(key, value) != value for i in items)]


def taylor(record: Record) -> Rows:
    keys = ("name", "experiment", "output", "t", "x", "expression", "value", "verdict", "adds")
    items = [*record["coefficients"], *record["exact"]]
    return _picked(items, *keys, *_used(items, laplacian=0, on="f"))


def solved(result: Solved) -> Rows:
    solutions = result.found.solutions
    yield [*(solutions[0].values if solutions else []), "admissible", "reference", "relation"]
    yield from ([*s.values.values(), s.admissible, s.reference, s.relation] for s in solutions)


def comparison(record: Record) -> Rows:
    yield ["equivalent", "experiment", "t", "largest_difference"]
    for found in record["differences"] or [{"experiment": None, "t": [None], "largest": [None]}]:
        for t, gap in zip(found["t"], found["largest"], strict=True):
            yield [record["equivalent"], found["experiment"], t, gap]


def estimates(record: Record) -> Rows:
    return _picked(
        ({"name": k, **v} for k, v in record["estimates"].items()), "name", "value", "stderr"
    )


def design(record: Record) -> Rows:
    options = ({**option, **(option["counts"] or {})} for option in record["options"])
    return _picked(
        options, "rank", "description", "changes", "unique", "solutions", "dimension", "admissible"
    )


def densities(result: Simulated) -> Rows:
    found = result.densities
    yield [
        "t",
        "r" if found.dimensions > 1 else "x",
        *found.outputs,
        *(f"state {name}" for name in found.states),
    ]
    for k, t in enumerate(found.t.tolist()):
        columns = [
            values[k].tolist() for values in (*found.outputs.values(), *found.states.values())
        ]
        yield from ([t, *row] for row in zip(found.x.tolist(), *columns, strict=True))


def sweep_header(states: Sequence[str]) -> list[str]:
    return [
        *(f"weight {state}" for state in states),
        "dimension",
        "complete",
        *COUNTS,
        "reason",
        "case",
    ]


def sweep_row(record: Record, size: int) -> list[Any]:
    weights, counts = [*record["weights"], *[None] * size][:size], record["counts"] or {}
    middle = [record["dimension"], record["complete"], *map(counts.get, COUNTS)]
    return [*weights, *middle, record["reason"], record["case"]]
