"""A document as text that reads well at 80 columns, with or without colour."""

from __future__ import annotations

import io
import re

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from sidi.output.document import (
    Bullets,
    Document,
    Formula,
    Heading,
    Inline,
    Marked,
    Paragraph,
    Table,
    printable,
)

_GLUE = "\ue000"  # a space at which no line may break


def plain(item: Inline) -> str:
    if isinstance(item, str):
        return printable(item)
    return printable(item.text) + " *" * isinstance(item, Marked)


def _text(item: Inline) -> Text:
    return Text(plain(item), style="bold" if isinstance(item, Marked) else "")


def render(document: Document, width: int = 80, colour: bool = False) -> str:
    buffer = io.StringIO()
    console = Console(
        file=buffer, width=width, force_terminal=colour, color_system="standard" if colour else None
    )
    console.print(Text(printable(document.title), style="bold"))
    for block in document.blocks:
        if isinstance(block, Heading | Paragraph):
            console.line()
            console.print(
                Text(printable(block.text), style="bold" if isinstance(block, Heading) else "")
            )
        elif isinstance(block, Bullets):
            console.line()
            _bullets(console, block)
        elif isinstance(block, Formula):
            terms = (" ".join(map(plain, term)) for term in block.terms)
            text = " ".join(t.replace(" ", _GLUE) if len(t) < width // 2 else t for t in terms)
            console.line()
            _hanging(console, [(_GLUE, text)])
        elif isinstance(block, Table):
            console.line()
            _table(console, block)
    return re.sub(r" +\n", "\n", buffer.getvalue().replace(_GLUE, " "))


def _hanging(console: Console, items: list[tuple[str, str]]) -> None:
    grid = RichTable.grid(padding=(0, 1))
    grid.add_column()
    grid.add_column(overflow="fold")
    for mark, text in items:
        grid.add_row(Text(mark), Text(text))
    console.print(grid)


def _bullets(console: Console, block: Bullets) -> None:
    if block.title:
        console.print(Text(printable(block.title)))
    _hanging(console, [("-", plain(item)) for item in block.items])


def _table(console: Console, block: Table) -> None:
    if block.title:
        console.print(Text(printable(block.title)))
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for k, head in enumerate(block.header):
        longest = max(_text(row[k]).cell_len for row in [block.header, *block.rows])
        keep = block.wide is not None and k != block.wide and longest <= 26
        table.add_column(_text(head), overflow="fold", no_wrap=keep)
    for row in block.rows:
        table.add_row(*map(_text, row))
    console.print(table)
    if block.note:
        console.print(Text(printable(block.note)))
