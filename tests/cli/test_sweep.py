import json
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest

import sidi
from sidi.studies.sweep import Sweep
from tests.models import REFERENCE, case, paper
from tests.processes.test_isolation import is_gone

SWEEP = [sys.executable, "-m", "sidi", "sweep", "model.yaml"]


def test_the_grid_is_the_same_on_one_core_two_and_dask(cli):
    from distributed import LocalCluster

    def sweep(*options):
        found = cli("sweep", "model.yaml", "--grid", 10, "--format", "jsonl", *options)
        assert found.code == 0
        return found.out

    one = sweep("--jobs", 1)
    rows = [json.loads(line) for line in one.splitlines()]
    assert Counter(row["counts"]["admissible"] for row in rows) == {1: 12, 2: 51, 3: 3}
    assert (rows[0]["weights"], rows[-1]["weights"]) == (["0", "0", "1"], ["1", "0", "0"])
    assert sweep("--jobs", 2) == one
    with LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        assert sweep("--scheduler", cluster.scheduler_address) == one


@pytest.mark.parametrize("data", ["density", "trajectories"])
def test_known_weights_give_what_a_single_run_gives(data):
    starts = ["1/3,1/3,1/3", "1/2,1/2,0", "0,0,1", "1/2,1/3,1/6", "stationary"]
    rows = sidi.sweep(case("stationary_start"), starts, data=data, jobs=1)
    for start, row in zip(starts, rows, strict=True):
        alone = sidi.solve_equivalents(case("stationary_start", ic=start), data=data).found
        assert row.found.counts == alone.counts
        assert [s.values for s in row.found.solutions] == [s.values for s in alone.solutions]


def test_a_start_that_fails_or_hangs_is_a_row(cli, monkeypatch):
    row = Sweep.row
    monkeypatch.setattr(Sweep, "row", lambda *a: time.sleep(600) if a[1][1] == 1 else row(*a))
    starts = [word for start in ("0,1,0", "1,0,0", "0,0,1") for word in ("--ic", start)]
    text = paper(more="bounds: {a1: [0, 1/2]}")
    found = cli("sweep", "-", *starts, "--json", "--jobs", 1, "--time-limit", 2, stdin=text)
    late, refused, fine = found.json["rows"]
    assert found.code == 3
    assert "time limit" in late["reason"]
    assert "not admissible" in refused["reason"]
    assert [row["complete"] for row in (late, refused, fine)] == [False, False, True]


@pytest.mark.parametrize("name", ["rows.jsonl", "rows.csv"])
def test_resume(name, cli):
    sweep = ("sweep", "model.yaml", "--grid", 3, "--jobs", 1, "-o", name)
    assert cli(*sweep).code == 0
    whole = Path(name).read_bytes()
    for cut in (0, 7, len(whole) // 2, whole.index(b"\n") + 1, len(whole)):
        Path(name).write_bytes(whole[:cut])
        assert cli(*sweep, "--resume").code == 0
        assert Path(name).read_bytes() == whole
    for change in (("--set", "B"), ("--grid", 4)):
        found = cli(*sweep, "--resume", *change)
        assert (found.code, Path(name).read_bytes()) == (2, whole)
    Path(name).write_text("my notes")
    assert (cli(*sweep, "--resume").code, Path(name).read_text()) == (2, "my notes")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_sweep_keeps_whole_rows_and_leaves_no_process(stop, cli):
    path = Path("rows.jsonl")
    options = ["--grid", "400", "--jobs", "2", "-o", path]
    with subprocess.Popen([*SWEEP, *options], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 20_000):
            time.sleep(0.02)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode in (128 + stop, -stop)
    assert all(json.loads(line)["complete"] for line in path.read_text().splitlines())
    assert children
    assert all(is_gone(child.pid) for child in children)


def test_piping_into_head_is_quiet(cli):
    with subprocess.Popen(
        [*SWEEP, "--grid", "400"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert b"weights" in process.stdout.readline()
        process.stdout.close()
        assert [line for line in process.stderr if not line.startswith(b"starts:")] == []
    assert process.returncode == 0


def test_only_three_states_can_be_mapped(cli):
    found = cli("sweep", "-", "--grid", 2, "--plot", "map.png", stdin=REFERENCE["four_state"])
    assert (found.code, found.out) == (2, "")
