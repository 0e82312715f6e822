"""Whole commands, as multiples of the time that importing SymPy takes; and sweeps."""

import sys

from tests.benchmarks.measure import SIDI, command, seconds, table
from tests.models import REFERENCE, random_network


def _write(folder, name, text=None):
    path = folder / f"{name}.yaml"
    path.write_text(text or REFERENCE[name], encoding="utf-8")
    return str(path)


def main(folder):
    unit, _ = command([sys.executable, "-c", "import sympy"], 9)
    lines = {"--help": ["--help"]}
    lines |= {f"report {name}": ["report", _write(folder, name)] for name in REFERENCE}
    lines["solve-equivalents six_state"] = ["solve-equivalents", _write(folder, "six_state")]

    def row(title):
        took, peak = command([*SIDI, *lines[title]])
        return [f"`{title}`", seconds(took), f"{took / unit:.1f}", f"{peak:.0f} MB"]

    title = f"Commands (`import sympy` takes {seconds(unit)})"
    table(title, ["command", "time", "in imports of SymPy", "peak memory"], map(row, lines))


def large(folder):
    def row(size):
        path = _write(folder, f"full{size}", random_network(size, 1))
        took, peak = command([*SIDI, "solve-equivalents", path, "--json"], 1)
        return [size, seconds(took), f"{peak:.0f} MB"]

    table(
        "Large models, up to the time limit",
        ["states", "time", "peak memory"],
        map(row, (7, 10, 21)),
    )


def sweeps(folder):
    path = _write(folder, "three_state")

    def row(grid, jobs):
        options = ["--grid", str(grid), "--jobs", str(jobs), "--format", "jsonl"]
        took, peak = command([*SIDI, "sweep", path, *options], 3 if grid <= 100 else 1)
        starts = (grid + 1) * (grid + 2) // 2
        return [f"{starts:,}", jobs, seconds(took), seconds(took / starts), f"{peak:.0f} MB"]

    rows = (row(*pair) for pair in ((100, 1), (100, 2), (200, 2)))
    table("Sweeps", ["starts", "jobs", "time", "a start", "peak memory"], rows)
