"""Non-linear models: local verdicts beside symident, global verdicts, and a long cascade.

SIDI_MODELS may name a folder of further model files, and SIDI_SYMIDENT a Python that has symident.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import yaml

import sidi
from tests.benchmarks.measure import SIDI, command, table
from tests.nonlinear import cascade

PEER = "import json, sys, symident; symident.detect(symident.Model(**json.loads(sys.argv[1])))"


def _files(folder):
    for name in ("epidemic", "saturating_clearance", "oscillator"):
        (folder / f"{name}.yaml").write_text(sidi.example(name), encoding="utf-8")
    return sorted(Path(os.environ.get("SIDI_MODELS", folder)).glob("*.yaml"))


def _peer(path):
    """The seconds of symident, on the first experiment's equations."""
    if not (python := os.environ.get("SIDI_SYMIDENT")):
        return None
    own = yaml.safe_load(path.read_text(encoding="utf-8"))
    texts = {key: {x: str(f) for x, f in own[key].items()} for key in ("equations", "observe")}
    model = {"odes": texts["equations"], "observables": texts["observe"]}
    model["known_inputs"] = list(own.get("inputs", ()))
    if isinstance(amounts := own.get("initial", {}).get("amounts"), dict):
        model["trafo"] = {
            x: str(amounts.get(x, 0)) for x in own["equations"] if amounts.get(x) != "unknown"
        }
    model["equilibrate"] = amounts == "steady"
    try:
        return command(["timeout", "30", python, "-c", PEER, json.dumps(model)], 1)[0]
    except RuntimeError:
        return None


def local(folder):
    unit = command([sys.executable, "-c", "import sympy"])[0]

    def row(path):
        ours, theirs = command([*SIDI, "report", path, "--level", "local"], 3)[0], _peer(path)
        beside = [f"{theirs:.2f} s", f"{theirs / ours:.1f}"] if theirs else ["no answer", ""]
        return [path.stem, f"{ours:.2f} s", f"{ours / unit:.1f}", *beside]

    table(
        "Local verdicts",
        ["model", "sidi", "in imports", "symident", "ratio"],
        map(row, _files(folder)),
    )


def global_(folder):
    def row(path):
        began = time.perf_counter()
        done = subprocess.run([*SIDI, "report", path, "--json"], capture_output=True, check=False)
        found = json.loads(done.stdout)["analyses"]["density"]
        verdicts = [*found["parameters"].values()]
        settled = f"{len(verdicts) - verdicts.count('at_least_local')} of {len(verdicts)}"
        return [path.stem, settled, f"{time.perf_counter() - began:.1f} s", done.returncode]

    table("Global verdicts", ["model", "settled", "time", "exit code"], map(row, _files(folder)))


def cascades(folder):
    def row(size):
        (path := folder / "cascade.json").write_text(json.dumps(cascade(size)))
        seconds, peak = command([*SIDI, "report", path, "--level", "local"], 1)
        return [size, 2 * size, f"{seconds:.1f} s", f"{peak:.0f} MB"]

    table("A cascade", ["states", "parameters", "time", "peak memory"], map(row, (10, 30, 100)))
