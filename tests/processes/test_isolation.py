import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import sidi
from sidi import Budget, Unsettled
from sidi.processes.isolation import isolated, latest, limited
from tests.processes import jobs


def is_gone(pid):
    for _ in range(500):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.02)
    return False


def test_work_that_never_returns_is_ended_with_its_children_and_its_folder():
    (helper, child, folder), reason = latest(Budget(2), None, jobs.never_returns)
    assert "time limit" in str(reason)
    assert not psutil.pid_exists(helper)
    assert is_gone(child)
    assert not folder.exists()


def test_a_killed_helper_is_no_answer_and_the_next_call_works():
    with pytest.raises(Unsettled, match="ended by the system"):
        isolated(Budget(), jobs.dies)
    assert limited(Budget(), pow, 2, 10) == 1024


def test_progress_warnings_and_faults_reach_the_caller():
    news = []
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        isolated(Budget(progress=lambda *n: news.append(n), warning=news.append), jobs.fails)
    assert news == [("x", 1, 2), "careful"]


ASK = """
import sidi
def ask(_=None):
    case = sidi.choose(sidi.loads(sidi.example("run_and_tumble")))
    assert sidi.report(case).complete
    return sum(row.found.complete for row in sidi.sweep(case, 1, jobs=2))
"""
POOL = """
import multiprocessing
if __name__ == "__main__":
    ask()  # so that a fork inherits a helper
    with multiprocessing.get_context({!r}).Pool(1) as pool:
        print(pool.apply(ask))
"""
CALLERS = {
    "six threads": "from concurrent.futures import ThreadPoolExecutor as Pool\n"
    "print(min(Pool(6).map(ask, range(6))))",
    "many open files": "import os, resource\n"
    "resource.setrlimit(resource.RLIMIT_NOFILE, (2048, 2048))\n"
    "files = [os.dup(1) for _ in range(1100)]\nprint(ask())",
    "SIGCHLD ignored": "import signal; signal.signal(signal.SIGCHLD, signal.SIG_IGN); print(ask())",
    "no guard, and no fork": "import multiprocessing, os\n"
    "multiprocessing.set_start_method('spawn'); del os.fork; print(ask())",
    **{f"a daemonic worker: {m}": POOL.format(m) for m in ("fork", "spawn", "forkserver")},
}


@pytest.mark.parametrize("caller", CALLERS)
def test_the_api_works_from(caller, tmp_path):
    (tmp_path / "script.py").write_text(ASK + CALLERS[caller])
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("3\n", "")


def test_a_helper_imports_the_callers_copy_after_a_change_of_folder(tmp_path):
    (tmp_path / "sidi").mkdir()
    (tmp_path / "sidi" / "__init__.py").write_text("raise ImportError('another copy')")
    (tmp_path / "flint.py").write_text("raise ImportError('another library')")
    script = (
        f"import os, sidi; os.chdir({str(tmp_path)!r}); import sys; sys.path.remove('');"
        "case = sidi.choose(sidi.loads(sidi.example('oral_dose'))); report = sidi.report;"
        "sys.path.insert(0, ''); print(report(case).complete)"
    )
    root = Path(sidi.__file__).parents[1]
    found = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert found.stdout == "True\n"
