"""An Excel workbook, as the text of its first sheet that holds anything."""

from __future__ import annotations

import csv
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

from sidi import limits
from sidi.errors import InputError, Place, quoted


def is_workbook(path: str) -> bool:
    try:
        if not Path(path).is_file():  # a pipe can be read only once
            return False
        with Path(path).open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:
        return False


class Workbook:
    """A row of the sheet is a line, so that messages give Excel's row numbers."""

    def __init__(self, path: str) -> None:
        self.place = Place(path)
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
                values, formulas = (self._sheets(path, is_plain) for is_plain in (True, False))
        except (InputError, MemoryError):
            raise
        except Exception:  # a broken archive can raise almost anything
            mend = "Save it again as .xlsx, or as CSV."
            raise InputError(self.place, "this is no workbook that sidi can read", mend) from None
        name, *others = [x for x, rows in formulas.items() if any(map(any, rows))] or [*formulas]
        for number, rows in enumerate(zip(values[name], formulas[name], strict=True), 1):
            if any(
                formula and not value
                for value, formula in zip(*rows, strict=False)
                if '""' not in formula
            ):
                mend = "Open the workbook in Excel, and save it."
                raise InputError(Place(path, number), "a formula has no stored value", mend)
        self.rows = values[name]
        self.warnings = [
            f"{path}: only the sheet {quoted(name)} is read, and not "
            f"{', '.join(map(quoted, others))}. To fit another, save it as a file of its own."
        ] * bool(others)

    def _sheets(self, path: str, is_plain: bool) -> dict[str, list[list[str]]]:
        import openpyxl

        found, count = dict[str, list[list[str]]](), 0
        with Path(path).open("rb") as file:
            for sheet in openpyxl.load_workbook(
                file, read_only=True, data_only=is_plain
            ).worksheets:
                for row in sheet.iter_rows(min_row=1, values_only=True):
                    limits.check(
                        count := count + len(row),
                        limits.RECORDED_POINTS,
                        "cells",
                        self.place,
                        "Use fewer.",
                    )
                    cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
                    found.setdefault(sheet.title, []).append(cells)
        return found or {"": []}

    def pieces(self) -> Iterator[str]:
        csv.writer(text := io.StringIO(), delimiter=";", lineterminator="\n").writerows(self.rows)
        yield text.getvalue()
