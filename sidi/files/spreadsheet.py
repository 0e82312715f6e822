"""CSV files as spreadsheets save them: any delimiter, decimal commas, titles and blank rows."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from typing import NoReturn, TypeAlias

from sidi import limits
from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place, quoted
from sidi.files.text import read_text, source_name
from sidi.model.expressions.spelling import MINUS_SIGNS, keyword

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
        reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [*map(str.strip, row)]
                if any(cells) and not cells[0].startswith(("sep=", "SEP=", "Sep=")):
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

    def numbers(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        """A column as floats, with NaN for a missing value."""
        import numpy as np

        try:
            if "," in self._marks or "_" in "".join(cells):  # Python would read 1_000
                raise ValueError
            found = np.array(cells, dtype=float)
            pointed = next((k for k, cell in enumerate(cells) if "." in cell), 0)
            self.plain_number(cells[pointed], lines[pointed])
        except ValueError:
            found = np.array([*map(self._number, cells, lines)], dtype=float)
        for k in np.flatnonzero(np.abs(found) > 1e150)[:1]:
            self._refuse(cells[k], lines[k])
        return found

    def _number(self, cell: str, line: int) -> float:
        if is_missing(cell):
            return math.nan
        try:
            return float(self.plain_number(cell, line).replace("_", "?"))
        except ValueError:
            self._refuse(cell, line)

    def _refuse(self, cell: str, line: int) -> NoReturn:
        mend = "Correct it; leave the cell empty if the value is missing."
        raise InputError(Place(self.file, line), f"{quoted(cell)} is not a number", mend) from None


def _lines(text: str) -> Iterator[str]:
    """A piece at a time, since StringIO holds four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def heading(cell: str) -> tuple[str, str]:
    """A column's name as it is looked up, and the unit in its brackets."""
    found = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", cell[:200])
    return (keyword(found[1]), found[2].strip()) if found else (keyword(cell[:200]), "")


def is_missing(cell: str) -> bool:
    return cell.lower() in ("", "na", "nan", "n/a", "#n/a", "null", "none", "nd", "-", "–", ".")


def is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−(]*[.,]?\d[-+−\d.,/eE%() ]*", cell))
