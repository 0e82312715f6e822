"""Work for helper processes, which must be able to import it."""

import os
import signal
import subprocess
import sys
import time

from sidi.processes.server import scratch_folder


def never_returns(_):
    with scratch_folder() as folder:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        yield os.getpid(), child.pid, folder
        time.sleep(600)


def dies(_):
    os.kill(os.getpid(), signal.SIGKILL)


def fails(budget):
    budget.tell("x", 1, 2)
    budget.warn("careful")
    return 1 / 0
