"""The report: short for a terminal, and in full for a colleague."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sidi import __version__
from sidi.output.conclusion import conclusion, labelling_notes, listing, report_warnings
from sidi.output.document import (
    Block,
    Bullets,
    Document,
    Figure,
    Heading,
    Inline,
    Math,
    Name,
    Names,
    Paragraph,
    Table,
)
from sidi.output.pages.equations import equation_blocks, system_formula
from sidi.output.pages.equivalents import set_names, side_by_side
from sidi.output.pages.shared import expression, incomplete, words
from sidi.studies.report import Report

if TYPE_CHECKING:
    from sidi.studies.dossier import Dossier

_MOST_ROWS = 20  # beyond that, neighbours with the same verdicts share a row in a terminal
_LONGEST_IN_BRIEF = 150  # characters of a combination


def _verdicts(report: Report, brief: bool) -> list[Block]:
    analyses = [found.analysis for found in report.findings.values()]
    if not analyses:
        return []
    groups: list[tuple[list[str], list[str]]] = []
    for name in analyses[0].parameters:
        verdicts = [words(analysis.parameters[name]) for analysis in analyses]
        if (
            brief
            and len(analyses[0].parameters) > _MOST_ROWS
            and groups
            and groups[-1][1] == verdicts
        ):
            groups[-1][0].append(name)
        else:
            groups.append(([name], verdicts))
    rows: list[list[Inline]] = [[Names(tuple(names)), *verdicts] for names, verdicts in groups]
    rows += [
        [Math(text), *(words(a.checks[text]) for a in analyses)] for text in analyses[0].checks
    ]
    counts = [
        "infinitely many"
        if a.measure
        else "not settled"
        if a.solutions is None
        else f"{a.solutions:,}"
        for a in analyses
    ]
    rows.append(["(solutions)", *counts])
    rows.append(["(rank)", *(f"{a.rank} of {len(a.parameters)}" for a in analyses)])
    orders = " or ".join(dict.fromkeys(f"{a.relabellings:,}" for a in analyses if a.relabellings))
    up_to = "" if orders in ("", "1") else f", up to the {orders} relabellings"
    note = " ".join(
        [f"Solutions are counted over the complex numbers{up_to}.", *labelling_notes(report)]
    )
    return [Table(["parameter", *report.findings], rows, note=note, wide=0)]


def _combinations(report: Report, brief: bool) -> list[Block]:
    """Kinds of data that identify the same are told once; those that identify all, not at all."""
    groups: dict[tuple[tuple[str, ...], tuple[str, ...], bool], list[str]] = {}
    for kind, found in report.findings.items():
        a = found.analysis
        if a.verdict in ("local", "nonidentifiable"):
            groups.setdefault((a.combinations, a.measure, a.combinations_generate), []).append(kind)
    blocks: list[Block] = []
    for (combinations, measure, generate), kinds in groups.items():
        source = " or ".join(kinds)
        names = [text for text in combinations if text in report.case.model.parameters]
        rest = [text for text in combinations if text not in names]
        items: list[Inline] = [Names(tuple(names))] if names else []
        long = [text for text in rest if brief and len(text) > _LONGEST_IN_BRIEF]
        items += [expression(text) for text in rest if text not in long]
        items += [f"{len(long)} longer (see --json)"] if long else []
        if not generate and not report.findings[kinds[0]].analysis.unsettled:
            items.append("the coefficients that `sidi io-equations` and `sidi taylor-ic` print")
        blocks.append(Bullets(f"Identifiable combinations, from {source}:", items or ["none"]))
        if measure:
            them = listing(measure, most=40)
            blocks.append(
                Paragraph(
                    f"Measuring {them} some other way would make the "
                    "rest at least locally identifiable."
                )
            )
    return blocks


def _equivalents(report: Report, brief: bool) -> list[Block]:
    reference = report.case.reference
    if reference is None:
        return []
    blocks: list[Block] = []
    values = {name: str(value) for name, value in reference.values.items()}
    for kind, findings in list(reversed(report.findings.items()))[: 1 if brief else 2]:
        found = findings.equivalents
        if found is None or len(found.solutions) < 2:
            continue
        table, *rest = side_by_side(found, reference.name, values, brief=brief)
        assert isinstance(table, Table)
        title = (
            f"{'Some admissible' if found.dimension else 'Admissible'} sets "
            f"with the same {kind} as {reference.name}:"
        )
        if brief and len(table.rows) > _MOST_ROWS // 2:
            blocks.append(Paragraph("`sidi solve-equivalents` lists the equivalent sets."))
        else:
            blocks += [Table(table.header, table.rows, title, table.note), *rest]
    return blocks


def _ending(report: Report) -> list[Block]:
    blocks = incomplete(found.unsettled for found in report.findings.values())
    if report.require:
        state = {True: "met", False: "not met", None: "not settled"}[report.met]
        blocks.append(Paragraph(f"--require {report.require}: {state}."))
    return blocks


def page(report: Report) -> Document:
    blocks = [
        Paragraph(" ".join(conclusion(report))),
        *_verdicts(report, brief=True),
        *_combinations(report, brief=True),
        *_equivalents(report, brief=True),
        Paragraph(f"Assumptions: {' '.join(report.assumptions)}"),
        *_ending(report),
    ]
    return Document(report.case.model.name, blocks)


def full_page(dossier: Dossier, pictures: bool) -> Document:
    report, model = dossier.report, dossier.report.case.model
    blocks: list[Block] = [
        Paragraph(text) for text in (" ".join(conclusion(report)), *report_warnings(report))
    ]
    blocks += [*_ending(report), Heading("Model")]
    if pictures:
        from sidi.output.plots import diagram, figures, svg

        blocks.append(Figure(svg(diagram.draw(dossier)), "The states, and the rates between them."))
    blocks += [system_formula(equation, model) for equation in dossier.system]
    if dossier.equations.equations:
        blocks += [
            Heading("Input-output equations"),
            *equation_blocks(dossier.equations.equations, report.case),
        ]
    blocks += [
        Heading("Verdicts"),
        *_verdicts(report, brief=False),
        *_combinations(report, brief=False),
    ]
    if report.case.reference:
        name, values = report.case.reference.name, report.case.reference.values.items()
        alone = [Table(["parameter", name], [[Name(x), str(v)] for x, v in values])]
        blocks += [
            Heading(f"Set {name} and its equivalents"),
            *(_equivalents(report, brief=False) or alone),
        ]
        found = report.findings.get("density")
        if pictures and dossier.overlay and found and found.equivalents:
            names = set_names(found.equivalents.solutions[: len(dossier.overlay)], name)
            caption = (
                "The outputs of the sets lie on each other."
                if len(names) > 1
                else f"The outputs of set {name}."
            )
            blocks.append(Figure(svg(figures.overlay(dossier.overlay, names)), caption))
    blocks += [
        Heading("Assumptions"),
        Bullets("", report.assumptions),
        Paragraph(f"Made by sidi {__version__}."),
    ]
    return Document(model.name, blocks)
