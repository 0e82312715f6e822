"""A document as text that reads well at 80 columns, with or without colour."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from rich.cells import cell_len

from sidi.output.document import (
    Block,
    Bullets,
    Document,
    Formula,
    Graded,
    Heading,
    Inline,
    Marked,
    Paragraph,
    Table,
    printable,
)
from sidi.output.wrapping import GLUE, longest_number, wrap

_GAP = 2  # between columns
_GRADES = {"good": "green", "partly": "yellow", "bad": "red", "open": ""}


def plain(item: Inline) -> str:
    if isinstance(item, str):
        return printable(item)
    return printable(item.text) + f"{GLUE}*" * isinstance(item, Marked)


def render(document: Document, width: int = 80, colour: bool = False) -> str:
    page = _Page(width, colour)
    parts = (list(page.lines(block)) for block in (Heading(document.title), *document.blocks))
    return "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"


class _Page:
    def __init__(self, width: int, colour: bool) -> None:
        self.width, self.colour = width, colour

    def styled(self, text: str, style: str) -> str:
        if not (self.colour and style):
            return text
        from rich.style import Style

        return Style.parse(style).render(text)

    def prose(self, text: str) -> list[str]:
        return wrap(printable(text), self.width) if text else []

    def hanging(self, mark: str, text: str) -> Iterator[str]:
        marks = itertools.chain([mark], itertools.repeat("  "))
        return map(str.__add__, marks, wrap(text, self.width - 2))

    def lines(self, block: Block) -> Iterator[str]:
        if isinstance(block, Heading):
            yield from (self.styled(line, "bold") for line in self.prose(block.text))
        elif isinstance(block, Paragraph):
            yield from self.prose(block.text)
        elif isinstance(block, Bullets):
            yield from self.prose(block.title)
            yield from (line for item in block.items for line in self.hanging("- ", plain(item)))
        elif isinstance(block, Formula):
            terms = (" ".join(map(plain, term)) for term in block.terms)
            whole = (t.replace(" ", GLUE) if len(t) < self.width // 2 else t for t in terms)
            yield from self.hanging("  ", " ".join(whole))
        elif isinstance(block, Table):
            yield from (*self.prose(block.title), *self.table(block), *self.prose(block.note))

    def widths(self, block: Table) -> list[int]:
        """The widest column gives way, one place at a time; the `wide` one before the others."""
        columns = [[*map(plain, cells)] for cells in zip(block.header, *block.rows, strict=True)]
        widths = [max(map(cell_len, column)) for column in columns]
        least = [max(6, *map(longest_number, column)) for column in columns]
        for _ in range(sum(widths) + _GAP * (len(widths) - 1) - self.width):
            if spare := [k for k, width in enumerate(widths) if width > least[k]]:
                widths[max(spare, key=lambda k: widths[k] + 12 * (k == block.wide))] -= 1
        return widths

    def table(self, block: Table) -> Iterator[str]:
        widths = self.widths(block)
        for number, row in enumerate([block.header, *block.rows]):
            styles = [_style(item) if number else "bold" for item in row]
            cells = [wrap(plain(item), width) for item, width in zip(row, widths, strict=True)]
            for parts in itertools.zip_longest(*cells, fillvalue=""):
                padded = (
                    self.styled(part, style) + " " * max(width + _GAP - cell_len(part), 1)
                    for part, style, width in zip(parts, styles, widths, strict=True)
                )
                yield "".join(padded).rstrip()
            if not number:
                yield "─" * min(sum(widths) + _GAP * (len(widths) - 1), self.width)


def _style(item: Inline) -> str:
    return _GRADES[item.grade] if isinstance(item, Graded) else "bold" * isinstance(item, Marked)
