"""Timing and peak memory, each in a process of its own."""

import multiprocessing
import os
import resource
import signal
import statistics
import subprocess
import sys
import time

SIDI = [sys.executable, "-m", "sidi"]


def command(arguments, repeats=5):
    """The median seconds, and the peak megabytes of any one process, of a whole command."""
    seconds, peak = [], 0
    for _ in range(repeats):
        began = time.perf_counter()
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds.append(time.perf_counter() - began)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, 3):
            raise RuntimeError(f"{arguments} exited with {process.returncode}")
        peak = max(peak, usage.ru_maxrss / 1024)
    return statistics.median(seconds), peak


def best_of(function, repeats):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - began)
        if sum(seconds) > 5:
            break
    return min(seconds)


def _child(prepare, arguments, pipe):
    os.setpgid(0, 0)
    function = prepare(*arguments)
    pipe.send(None)
    seconds = best_of(function, 5)
    usage = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    pipe.send((seconds, max(found.ru_maxrss for found in usage) / 1024))


def call(prepare, *arguments, limit):
    """Seconds and peak megabytes of the function that `prepare` returns; None past `limit`."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=_child, args=(prepare, arguments, theirs)
    )
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else None
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.join()


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def seconds(value):
    return f"{value * 1000:.3g} ms" if value < 1 else f"{value:.3g} s"
