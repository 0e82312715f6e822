"""Numba and its cache may be missing or broken."""

import os
import subprocess
import sys

import pytest

from sidi.inference.likelihoods.camera.compiled import compiled
from tests.instruments import MEASURED, recorded
from tests.models import case


def run(folder, *arguments, **environment):
    (folder / "m.yaml").write_text(MEASURED["one_state"])
    recorded(folder, case(MEASURED["one_state"]), "d.csv", particles=20)
    options = {"cwd": folder, "env": os.environ | environment, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, "-m", "sidi", *arguments], **options)


def test_only_filmed_tracks_need_numba(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('no wheel')")
    report = run(tmp_path, "report", "m.yaml")
    assert (report.returncode, "determine every parameter" in report.stdout) == (0, True)
    fit = run(tmp_path, "estimate", "m.yaml", "d.csv")
    assert (fit.returncode, "need Numba" in fit.stderr, "Traceback" in fit.stderr) == (
        3,
        True,
        False,
    )


@pytest.mark.parametrize("step", ["save_overload", "load_overload"])
def test_a_cache_that_fails_only_costs_time(step, monkeypatch, tmp_path):
    def fail(*_):
        raise OSError(28, "No space left on device")

    def double(x):
        return 2 * x

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(f"numba.core.caching.FunctionCache.{step}", fail)
    assert compiled(double)(4) == 8
