"""End a worker together with every process that it has started.

A run that is killed cannot do that itself, and a worker in compiled code cannot notice. So each worker has a guard: a
process that runs this file as a script, and waits for the run to disappear. The file imports the standard library
alone, which keeps the guard small.
"""

import os
import signal
import sys
import time
from contextlib import suppress

# Every descendant of a worker inherits this environment variable. Its value is unique to the worker.
MARK_VARIABLE = "REMIMO_WORKER"
_WATCH_SECONDS = 0.2


def end_family(worker_pid: int, mark: str) -> None:
    """Kill a worker's process group, and any descendants that have left the group."""
    with suppress(OSError):
        os.killpg(worker_pid, signal.SIGKILL)
    for pid in _marked_processes(mark):
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)


def _marked_processes(mark: str) -> list[int]:
    """Return the processes that have inherited a mark. Only Linux tells."""
    if sys.platform != "linux":
        return []
    setting = f"{MARK_VARIABLE}={mark}".encode()
    found = []
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError), open(f"/proc/{name}/environ", "rb") as environment:
            if setting in environment.read():
                found.append(int(name))
    return found


def _watch(run_pid: int, worker_pid: int, mark: str) -> None:
    # When the run ends, the system gives this process another parent.
    while os.getppid() == run_pid:
        time.sleep(_WATCH_SECONDS)
    end_family(worker_pid, mark)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
