import os
import signal
import subprocess
import time

import psutil
import pytest

from sidi import Budget, Unsettled
from sidi.processes.isolation import isolated, latest


def test_work_that_never_returns_is_ended_with_its_children():
    def work(_):
        yield os.getpid(), subprocess.Popen(["sleep", "600"]).pid
        time.sleep(600)

    pids, reason = latest(work, Budget(1), None)
    assert "time limit" in str(reason)
    assert not psutil.pid_exists(pids[0])
    assert is_gone(pids[1])


def is_gone(pid):
    for _ in range(500):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.02)
    return False


def test_a_killed_child_is_no_answer():
    with pytest.raises(Unsettled, match="ended by the system"):
        isolated(lambda _: os.kill(os.getpid(), signal.SIGKILL), Budget())


def test_progress_and_faults_reach_the_parent():
    news = []
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        isolated(
            lambda inner: (inner.tell("x", 1, 2), 1 / 0), Budget(progress=lambda *n: news.append(n))
        )
    assert news == [("x", 1, 2)]
