"""Breaking text into lines: never inside a number, and inside a bracket only if it must be."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rich.cells import cell_len, chop_cells

GLUE = "\ue000"  # a space at which no line may break
_NUMBER = re.compile(r"[-~(]*\d[\d.,/e+-]*[)*.,;:]*")


def _pieces(text: str, gap: str) -> list[str]:
    """The text cut after each match of `gap` that is outside all brackets."""
    pieces, depth, start, last = [], 0, 0, text.rfind(")")
    for found in re.finditer(rf"[()]|{gap}", text):
        if found[0] in ("(", ")"):  # a bracket that never closes holds nothing together
            depth = max(depth + (found.start() < last if found[0] == "(" else -1), 0)
        elif depth == 0:
            pieces.append(text[start : found.end()])
            start = found.end()
    return [*pieces, text[start:]] if text[start:] else pieces


def _atoms(text: str, width: int) -> Iterator[str]:
    """Pieces that fit, cut no finer than they need be: at spaces, at factors, then in brackets."""
    if cell_len(text.rstrip(" ")) <= width or _NUMBER.fullmatch(text.rstrip(" ")):
        yield text
        return
    for gap in (" +", r"\*(?=\S)|/(?=\D)"):
        if len(pieces := _pieces(text, gap)) > 1:
            yield from (atom for piece in pieces for atom in _atoms(piece, width))
            return
    if bracket := re.fullmatch(r"([^(]{0,12}\()(.+)", text):
        first, *rest = _atoms(bracket[2], max(width - cell_len(bracket[1]), 1))
        yield from (bracket[1] + first, *rest)
    else:
        yield from chop_cells(text, width)


def wrap(text: str, width: int) -> list[str]:
    lines = [""]
    for word in _pieces(text, " +"):
        for atom in _atoms(word, width):
            if lines[-1] and cell_len(lines[-1] + atom.rstrip(" ")) > width:
                lines.append("")
            lines[-1] += atom
    return [line.rstrip(" ").replace(GLUE, " ") for line in lines]


def longest_number(text: str) -> int:
    return max(map(len, _NUMBER.findall(text)), default=0)
