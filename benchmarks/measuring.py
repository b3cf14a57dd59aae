"""Timing and memory measurements that hold up on a machine whose speed drifts."""

import json
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np


def interleaved(*tasks: Callable[[], object], rounds: int = 25, calls: int = 1) -> list[float]:
    """Return each task's median seconds per call, after one untimed call. The tasks take turns."""
    for task in tasks:
        task()
    seconds = np.empty((rounds, len(tasks)))
    for turn, index in np.ndindex(seconds.shape):
        task = tasks[index]
        started = time.perf_counter()
        for _ in range(calls):
            task()
        seconds[turn, index] = (time.perf_counter() - started) / calls
    return np.median(seconds, axis=0).tolist()


def run_python(code: str) -> str:
    """Run code in a new process, and return what it printed."""
    return subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE, text=True).stdout


def with_peak_memory(code: str) -> dict[str, float]:
    """Run code that fills the dictionary `found` in a new process, and add that process's peak memory in MB."""
    # From /proc, because getrusage would include the peak of the process that forked this one.
    peak = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024"
    return json.loads(run_python(f"found = {{}}\n{code}\nimport json; print(json.dumps(found | {{'mb': {peak}}}))"))
