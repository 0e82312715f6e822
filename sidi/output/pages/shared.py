"""Pieces that several pages use."""

from __future__ import annotations

import re
from collections.abc import Iterable

from flint import fmpq

from sidi.algebra.roots import to_float
from sidi.model.case import Case
from sidi.output.document import Block, Inline, Math, Paragraph

LONGEST = 600  # characters of an expression on a page; JSON has all of it


def words(verdict: str) -> str:
    return verdict.replace("_", " ").replace("nonidentifiable", "non-identifiable")


def expression(text: str) -> Inline:
    return (
        Math(text)
        if len(text) <= LONGEST
        else f"{text[:120]} ... ({len(text):,} characters; see --json)"
    )


def exact(text: str | None, most: int = 13) -> str:
    """A fraction as it is, unless a decimal reads better."""
    if text is None or len(text) <= most or not re.fullmatch(r"-?\d+(/\d+)?", text):
        return text or ""
    return f"~{to_float(fmpq(text)):.7g}"


def value_header(case: Case) -> list[str]:
    return [f"at {case.reference.name}"] if case.reference else []


def incomplete(reasons: Iterable[str | None]) -> list[Block]:
    return [Paragraph(f"Incomplete: {reason}.") for reason in dict.fromkeys(reasons) if reason]
