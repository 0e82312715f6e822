"""CSV files as spreadsheets save them: any delimiter, decimal commas, titles and blank rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from typing import TypeAlias

from sidi import limits
from sidi.errors import InputError, Place, quoted
from sidi.files.text import read_text, source_name
from sidi.model.spelling import MINUS_SIGNS

Line: TypeAlias = tuple[int, list[str]]  # its number, and its cells
DELIMITERS = ";\t,| "


class Sheet:
    def __init__(self, path: str) -> None:
        self.file = source_name(path)
        self.text = read_text(path, limits.CSV_BYTES)[0]  # a code page can change no number
        self._marks: dict[str, Place] = {}

    def lines(self, delimiter: str, head: int | None = None) -> Iterator[Line]:
        """The rows that hold something, in the first `head` characters."""
        text = self.text if head is None else self.text[:head]
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells) and not cells[0].lower().startswith("sep="):
                    if cells[0].startswith("# ") and cells[0][2:3].isalpha():
                        cells[0] = cells[0][2:]  # a header, as NumPy writes it
                    yield reader.line_num, cells
        except csv.Error as error:
            place = Place(self.file, reader.line_num)
            raise InputError(
                place, f"this is not valid CSV: {error}", "Check its quotes."
            ) from None

    def plain_number(self, cell: str, line: int) -> str:
        """With an ASCII minus and a decimal point. A file keeps to one decimal mark."""
        if not cell.isascii():
            cell = cell.translate(MINUS_SIGNS)
        for mark in ",.":
            if mark in cell and mark not in self._marks:
                self._marks[mark] = Place(self.file, line)
                if len(self._marks) > 1:
                    other = self._marks["." if mark == "," else ","].line
                    raise InputError(
                        self._marks[mark],
                        f"{quoted(cell)} is ambiguous: numbers have both commas and points "
                        f"(see also line {other})",
                        "Use one decimal mark, and no thousands separators.",
                    )
        return cell.replace(",", ".")


def is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−(]*[.,]?\d[-+−\d.,/eE%() ]*", cell))
