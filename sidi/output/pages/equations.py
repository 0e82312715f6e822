"""Input-output equations, dwell-time equations and Taylor coefficients."""

from __future__ import annotations

from collections.abc import Sequence

from sidi.algebra.printing import show
from sidi.errors import Place
from sidi.model.arithmetic import to_rational
from sidi.model.case import Case
from sidi.model.expression import parse_unlimited
from sidi.model.model import Model
from sidi.output.conclusion import listing
from sidi.output.document import Block, Document, Formula, Inline, Math, Name, Paragraph, Table
from sidi.output.pages.shared import exact, expression, incomplete, value_header, words
from sidi.studies.equations import Coefficient, IOEquations, Taylor
from sidi.symbolic.data.io_equations import Equation
from sidi.symbolic.data.resolvent import derivative_name


def _derivative(output: str, t: int, x: int) -> Name:
    return Name(derivative_name(output, (t, x)))


def system_formula(equation: Equation, model: Model) -> Formula:
    def density(state: str, t: int, x: int) -> list[Inline]:
        name = Name(state if "equations" in model.dynamics.written else f"n_{state}")
        return [_derivative("∂", t, x), name] if t or x else [name]

    terms: list[list[Inline]] = [[*density(equation.output, 1, 0), "="]]
    for term in equation.terms:
        tree, text = parse_unlimited(term.coefficient, Place("output")), term.coefficient
        # A coefficient starts with a minus only if all its terms are negative.
        minus = text.startswith("-")
        if minus:
            text = show(-to_rational(tree, model.ring, Place("output")))
        factor: list[Inline] = [] if text == "1" else [Math(text)]
        if tree.kind == "sum" or "/" in text:
            factor = ["(", *factor, ")"]
        sign = ["-"] if minus else ["+"] * (len(terms) > 1)
        terms.append([*sign, *factor, *density(term.output, 0, term.x)])
    return Formula(terms if equation.terms else [*terms, ["0"]])


def equation_blocks(equations: Sequence[Equation], case: Case) -> list[Block]:
    blocks: list[Block] = []
    valued = len(value_header(case))
    for equation in equations:
        if equation.states:
            states = listing(equation.states, 40)
            blocks.append(
                Paragraph(
                    f"{equation.output}(t) is the chance to be still in "
                    f"state{'s' * (len(equation.states) > 1)} {states} after a time t:"
                )
            )
        elif equation.experiment:
            blocks.append(Paragraph(f"Experiment {equation.experiment}:"))
        terms: list[list[Inline]] = [[_derivative(equation.output, equation.t, equation.x)]]
        terms += [
            ["+", Name(term.name), _derivative(term.output, term.t, term.x)]
            for term in equation.terms
        ]
        blocks.append(Formula([*terms, ["=", "0"]]))
        rows: list[list[Inline]] = [
            [
                Name(t.name),
                _derivative(t.output, t.t, t.x),
                expression(t.coefficient),
                *[exact(t.value)] * valued,
            ]
            for t in equation.terms
        ]
        if rows:
            blocks.append(Table(["name", "term", "coefficient", *value_header(case)], rows, wide=2))
        rows = [
            [
                v.name,
                v.entry,
                f"{'-' * (v.t % 2)}{_derivative(equation.output, v.t, 0).text}(0)",
                expression(v.expression),
                *[exact(v.value)] * valued,
            ]
            for v in equation.initial
        ]
        if rows:
            blocks.append(
                Table(["name", "entered", "initial", "equals", *value_header(case)], rows, wide=3)
            )
    return blocks


def io_page(result: IOEquations) -> Document:
    blocks = equation_blocks(result.found.equations, result.case)
    if result.found.coupled:
        blocks.append(Paragraph("Seen together, the outputs also obey:"))
        blocks += equation_blocks(result.found.coupled, result.case)
    if result.stationary and result.case.reference:
        weights = ", ".join(exact(weight, 24) for weight in result.stationary.values())
        blocks.append(
            Paragraph(f"The stationary distribution at {result.case.reference.name} is {weights}.")
        )
    return Document(result.case.model.name, [*blocks, *incomplete([result.unsettled])])


def _what_adds(result: Taylor) -> str:
    def those(names: list[str]) -> str:
        return listing(names, 12, "of them")

    if not result.exact and not result.coefficients:
        return (
            "No start of the form a f(x) shows in the outputs, so nothing "
            "is added to the input-output equations."
        )
    if result.rank == result.equation_rank:
        return (
            "None of them adds an independent combination to the input-output equations (rank "
            f"{result.rank}), though the start may still rule out some of their solutions."
        )
    adding = [c.name for c in result.coefficients if c.adds]
    new = [c.name for c in result.coefficients if c.independent]
    text = (
        "The start raises the rank of the input-output equations from "
        f"{result.equation_rank} to {result.rank}"
    )
    if not adding:
        return f"{text}, through the exact coefficients alone."
    text += f": {those(adding)} add{'s' * (len(adding) == 1)} something to them"
    return f"{text}." if new == adding else f"{text}, {those(new)} independently."


def taylor_page(result: Taylor) -> Document:
    case, several = result.case, len(result.case.model.experiments) > 1
    valued = len(value_header(case))

    def where(c: Coefficient, text: str) -> str:
        return f"{text} ({c.experiment})" if several else text

    blocks: list[Block] = []
    if result.coefficients:
        rows: list[list[Inline]] = [
            [Name(c.name), expression(c.expression), *[exact(c.value)] * valued, words(c.verdict)]
            for c in result.coefficients
        ]
        sources: dict[str, list[str]] = {}
        for c in result.coefficients:
            sources.setdefault(where(c, c.origin), []).append(c.name)
        note = " ".join(f"{listing(names, 40)}: {origin}." for origin, names in sources.items())
        blocks.append(
            Table(["name", "expression", *value_header(case), "verdict"], rows, note=note, wide=1)
        )
    if not result.unsettled or result.coefficients:
        blocks.append(Paragraph(_what_adds(result)))
    if result.exact:
        rows = [
            [
                where(c, _derivative(c.output, c.t, 0).text),
                _derivative("f", 0, c.x),
                expression(c.expression),
                *[exact(c.value)] * valued,
            ]
            for c in result.exact
        ]
        title = "Exact Taylor coefficients at t = 0, all of them global:"
        blocks.append(Table(["of", "on", "coefficient", *value_header(case)], rows, title, wide=2))
    return Document(case.model.name, [*blocks, *incomplete([result.unsettled])])
