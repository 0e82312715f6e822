"""The example models that ship with sidi."""

from __future__ import annotations

from pathlib import Path

from sidi.errors import InputError, Place, quoted, suggest


def _files() -> dict[str, Path]:
    package = Path(__file__).parents[2]
    # A wheel holds the folder inside the package; a checkout holds it beside the package.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def examples() -> dict[str, str]:
    """The name of each example, and the question that it answers (its first comment line)."""
    return {name: example(name).partition("\n")[0].lstrip("# ") for name in _files()}


def example(name: str) -> str:
    """The text of one example."""
    files = _files()
    path = files.get(name.removesuffix(".yaml"))
    if path is None:
        raise InputError(Place("init"), f"there is no example {quoted(name)}", suggest(name, files))
    return path.read_text(encoding="utf-8")
