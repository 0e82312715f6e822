import io
import json
import os
import subprocess
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

import sidi
from sidi.cli.main import run

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already use every core
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command line in a fresh folder, in which model.yaml is the paper's model."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.yaml").write_text(sidi.example("three_state"), encoding="utf-8")

    def call(*arguments, stdin=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.fixture
def stalled_msolve(monkeypatch, tmp_path):
    """Puts first on PATH an msolve that never answers, so that time runs out on any machine."""
    (folder := tmp_path / "stalled").mkdir()
    (folder / "msolve").write_text("#!/bin/sh\nexec sleep 600\n")
    (folder / "msolve").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)


@pytest.fixture
def cli_without_msolve(tmp_path):
    """Runs a command line in a process of its own, to which msolve is missing."""
    (tmp_path / "sage_wheels.py").touch()  # it hides the package that holds the program

    def call(*arguments, stdin=""):
        done = subprocess.run(
            [sys.executable, "-m", "sidi", *arguments],
            input=stdin,
            capture_output=True,
            text=True,
            env=os.environ | {"PATH": "", "PYTHONPATH": str(tmp_path)},
        )
        return Outcome(done.returncode, done.stdout, done.stderr)

    return call
