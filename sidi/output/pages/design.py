"""The ranked options of `design`."""

from __future__ import annotations

from sidi.output.document import Document, Paragraph, Table
from sidi.output.pages.shared import incomplete
from sidi.studies.design import Design, Option

_UNIQUE = {
    "almost_all": "almost all values",
    "this_set": "only at this set",
    "not_this_set": "not at this set",
    "no": "no",
    "unsettled": "not settled",
}
_LEGEND = (
    "Unique means up to relabelling. Generic: complex solutions for almost all values. "
    "Here: admissible sets like the chosen one. --emit RANK prints an option as a model file."
)


def _left(option: Option) -> list[str]:
    """What is left ambiguous: generically, and at the chosen set."""
    if option.findings is None:
        return ["?", "?"]
    analysis, found = option.findings.analysis, option.findings.equivalents
    generic = f"dim {len(analysis.measure)}" if analysis.measure else str(analysis.solutions or "?")
    if found is None or found.dimension:
        return [generic, f"dim {found.dimension}" if found else "-"]
    return [generic, str((found.counts and found.counts.admissible) or "?")]


def page(result: Design) -> Document:
    best = result.options[0] if result.options else None
    if result.current.unique == "almost_all":
        text = "The density data as they are make the answer unique: nothing needs to change."
    elif best and best.unique in ("almost_all", "this_set"):
        scope = "for almost all values" if best.unique == "almost_all" else "at this set"
        count = sum(option.ambiguity() == best.ambiguity() for option in result.options)
        text = f"To make the answer unique {scope}: {best.description}."
        text += f" The first {count} options do equally well." * (count > 1)
    else:
        text = "None of these options is known to make the answer unique."
    ranked = [
        ("now", result.current),
        *((str(k), option) for k, option in enumerate(result.options, 1)),
    ]
    rows = [
        [rank, o.description, str(o.changes), _UNIQUE[o.unique], *_left(o)] for rank, o in ranked
    ]
    table = Table(
        ["rank", "option", "steps", "unique for", "generic", "here"], rows, note=_LEGEND, wide=1
    )
    return Document(
        result.case.model.name, [Paragraph(text), table, *incomplete([result.unsettled])]
    )
