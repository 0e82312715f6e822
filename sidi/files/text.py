"""Bytes to text: the one place where input files are opened and decoded."""

from __future__ import annotations

import codecs
import contextlib
import sys
import unicodedata
from pathlib import Path

from sidi import limits
from sidi.errors import InputError, Place, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = "\u00a0\u2002\u2003\u2007\u2008\u2009\u200a\u202f\u205f\u3000"
_INVISIBLE = "\u00ad\u200b\u2060\ufeff"


def source_name(path: str) -> str:
    """What messages call the file at `path`."""
    return "<stdin>" if path == "-" else path


def read_text(path: str, most: int) -> tuple[str, list[str]]:
    """The text of a file of at most `most` bytes (`-` is standard input), and any warnings."""
    place = Place(source_name(path))
    mend = "Use a smaller file."
    try:
        if path == "-":
            raw = sys.stdin.buffer.read(most + 1)
        elif Path(path).is_dir():
            raise InputError(place, "this is a folder", "Name a file in it.")
        else:
            limits.check(Path(path).stat().st_size, most, "bytes", place, mend)
            with open(path, "rb") as file:
                raw = file.read(most + 1)
    except FileNotFoundError:
        raise InputError(place, "there is no such file", _nearby(Path(path))) from None
    except OSError as error:
        raise InputError(
            place, f"the file cannot be read: {error.strerror}", "Check its path and permissions."
        ) from None
    limits.check(len(raw), most, "bytes", place, mend)
    text, warnings = _decode(raw, place)
    return tidy(text, place), warnings


def _nearby(path: Path) -> str:
    guess = suggest(path.name, (other.name for other in path.parent.glob("*.*")))
    if guess.startswith("Did"):
        return guess
    return "Check the path; `sidi init` lists example models to start from."


def _decode(raw: bytes, place: Place) -> tuple[str, list[str]]:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    for name, zeros in (("utf-16-le", raw[1:400:2]), ("utf-16-be", raw[0:400:2])):
        if encoding == "utf-8" and 3 * zeros.count(0) > 2 * len(zeros):
            encoding = name
    try:
        return raw.decode(encoding), []
    except UnicodeDecodeError as error:
        where = Place(place.file, raw.count(b"\n", 0, error.start) + 1)
    # A file with more good UTF-8 than bad bytes is damaged; any other may be from Windows.
    loose = raw.decode("utf-8", "replace")
    good = len(loose) - len(loose.encode("ascii", "ignore")) - (bad := loose.count("\ufffd"))
    if encoding == "utf-8" and good < bad:
        with contextlib.suppress(UnicodeDecodeError):
            guess = f"{where}: this is not UTF-8, so it is read as Windows-1252."
            return raw.decode("cp1252"), [f"{guess} If names look wrong, save the file as UTF-8."]
    raise InputError(
        where, "this is a binary file, or text in an unknown or mixed encoding", _AS_TEXT
    )


_AS_TEXT = "Save it as plain text in UTF-8."


def tidy(text: str, place: Place) -> str:
    """Unix line ends, plain spaces and composed accents."""
    if "\0" in text:
        raise InputError(place, "this is a binary file, not text", _AS_TEXT)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        table = dict.fromkeys(map(ord, _SPACES), " ") | dict.fromkeys(map(ord, _INVISIBLE), "")
        text = unicodedata.normalize("NFC", text.translate(table))
    if not text.strip():
        raise InputError(place, "the file is empty", "Save its contents, or name another file.")
    return text
