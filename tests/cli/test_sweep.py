import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

import sidi
from tests.cli.test_commands import HARD
from tests.models import REFERENCE, case, paper
from tests.processes.test_isolation import is_gone

SWEEP = [sys.executable, "-m", "sidi", "sweep", "model.yaml"]


def test_the_grid_is_the_same_on_one_core_two_and_dask(cli):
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


def test_a_start_that_is_refused_or_late_is_a_row(cli, stalled_msolve):
    starts = [word for start in ("1,0,0", "0,0,1") for word in ("--ic", start)]
    text = paper(more="bounds: {a1: [0, 1/2]}")
    found = cli("sweep", "-", *starts, "--json", "--jobs", 1, stdin=text)
    refused, fine = found.json["rows"]
    assert (found.code, refused["complete"], fine["complete"]) == (3, False, True)
    assert "not admissible" in refused["reason"]
    late = cli("sweep", "-", "--grid", 1, "--json", "--time-limit", 0.2, stdin=HARD).json["rows"]
    assert ["time limit" in row["reason"] for row in late] == [True] * 5


@pytest.mark.parametrize("name", ["rows.jsonl", "rows.csv"])
def test_rows_that_a_killed_helper_lost_are_redone(name, cli):
    path, options = Path(name), ["--grid", "45", "--jobs", "1", "-o", name]
    with subprocess.Popen([*SWEEP, *options], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and "lost to a fault" not in (text := read(path)):
            for child in psutil.Process(process.pid).children() if len(text) > 300 else []:
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
            time.sleep(0.05)
    assert process.returncode == 3
    before = path.read_text().splitlines()
    assert cli("sweep", "model.yaml", *options, "--resume").code == 0
    for old, new in zip(before, path.read_text().splitlines(), strict=True):
        assert (old == new) != ("lost to a fault" in old)


def read(path):
    return path.read_text() if path.exists() else ""


@contextlib.contextmanager
def dask(worker_environment=()):
    """A scheduler's process and its address, with one worker."""
    start, quiet = [sys.executable, "-m", "dask"], {"stderr": subprocess.DEVNULL}
    where = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "dask.json"]
    scheduler = subprocess.Popen([*start, "scheduler", "--port", "0", *where], **quiet)
    worker = subprocess.Popen(
        [*start, "worker", "--no-nanny", "--nthreads", "1", *where],
        env=os.environ | dict(worker_environment),
        **quiet,
    )
    try:
        with Client(scheduler_file="dask.json", set_as_default=False, timeout=60) as client:
            client.wait_for_workers(1, timeout=60)
            address = client.scheduler.address
        yield scheduler, address
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()


def test_a_scheduler_that_dies_stops_the_sweep_and_loses_no_row(cli):
    path = Path("rows.jsonl")
    with dask() as (scheduler, address):
        options = ["--grid", "400", "--scheduler", address, "-o", path]
        with subprocess.Popen([*SWEEP, *options], stderr=subprocess.PIPE, text=True) as process:
            while process.poll() is None and not read(path):
                time.sleep(0.02)
            scheduler.kill()
            said = process.communicate(timeout=90)[1]
    assert process.returncode == 3
    assert f"scheduler at {address} was lost" in said
    assert "Traceback" not in said
    assert all(json.loads(line)["complete"] for line in read(path).splitlines())


def test_a_worker_with_another_sidi_is_named_before_the_first_row(cli, tmp_path):
    (other := tmp_path / "other").mkdir()
    (other / "sidi.py").write_text("__version__ = '0.0.7'")
    with dask({"PYTHONPATH": str(other)}) as (_, address):
        found = cli("sweep", "model.yaml", "--grid", 2, "--scheduler", address)
    assert (found.code, found.out) == (2, "")
    assert "has sidi 0.0.7" in found.err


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
    # A shell's background job would inherit that Ctrl-C is ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([*SWEEP, *options], stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, usual)
    with process:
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
