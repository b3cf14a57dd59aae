"""A fresh Python process that runs functions on request.

The standard pools would not do: a Dask worker may not start them, and they run the caller's script again.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import uuid
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from subprocess import DEVNULL, PIPE
from typing import IO, Any, NamedTuple

import cloudpickle

from remimo_baselines.evaluation.running import guard
from remimo_baselines.evaluation.running.threads import ONE_THREAD_VARIABLES
from remimo_baselines.evaluation.running.user_code import is_library

# The pipes move aside before anything can print to them. Ctrl-C ends the process without a traceback.
_START = f"""
import json, os, signal, sys
if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
pipes = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = json.loads(sys.argv[1])
sys.argv[:] = sys.argv[2:]
from {__name__} import serve
serve(*pipes)
"""
# Time for an allocator's open files and exit handlers.
_EXIT_SECONDS = 5
_HAS_PROCESS_GROUPS = hasattr(os, "killpg")


class Caller(NamedTuple):
    """The surroundings of the program that runs a benchmark. Users' code may depend on each of them."""

    folder: str
    arguments: list[str]
    import_path: list[str]

    @classmethod
    def here(cls) -> "Caller":
        """Describe this program."""
        return cls(os.getcwd(), list(sys.argv), list(map(str, sys.path)))


class Process:
    """It ends when it is closed or forgotten, and with its parent, however that ends. So does all that it starts."""

    def __init__(self, caller: Caller) -> None:
        mark = uuid.uuid4().hex
        self._child = _start_worker(caller, mark)
        self._busy = False
        cleaner = None
        if _HAS_PROCESS_GROUPS:
            cleaner = threading.Thread(target=_guard_until_the_end, args=(self._child, mark), daemon=True)
            cleaner.start()
        self._stop = weakref.finalize(self, _stop, self._child, cleaner)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(memory, *arguments)`, where `memory` is a dictionary that lasts as long as the process."""
        request = cloudpickle.dumps((function, arguments))
        self._busy = True
        try:
            _send(request, self._child.stdin)
            reply = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise _death_of(self._child) from None
        self._busy = False
        value, error = pickle.loads(reply)
        if error is not None:
            raise error
        return value

    def dismiss(self) -> None:
        """Tell the process to end, at once if it is at work."""
        if self._busy:
            self._child.kill()
        with suppress(OSError):
            self._child.stdin.close()

    def close(self) -> None:
        """End the process, and wait for it."""
        self.dismiss()
        self._stop()


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Be the process."""
    waiting: SimpleQueue[bytes | None] = SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                waiting.put(pickle.load(requests))
        waiting.put(None)
        time.sleep(_EXIT_SECONDS)
        os._exit(1)  # The parent is gone and the work is stuck. Windows has no guard that would end it.

    threading.Thread(target=listen, daemon=True).start()
    memory: dict[Any, Any] = {}
    for request in iter(waiting.get, None):
        value = error = None
        try:
            function, arguments = pickle.loads(request)
            value = function(memory, *arguments)
        except BaseException as raised:
            error = raised
        with suppress(BrokenPipeError):
            _send(cloudpickle.dumps((value, error)), replies)


def _start_worker(caller: Caller, mark: str) -> Any:
    # On a cluster, the caller's own folders count, but its libraries may be those of another Python.
    usable = [path for path in caller.import_path if path in sys.path or not is_library(path)]
    import_path = list(dict.fromkeys([*usable, *map(str, sys.path)]))
    return subprocess.Popen(
        [sys.executable, "-P", "-u", "-c", _START, json.dumps(import_path), *caller.arguments],
        stdin=PIPE,
        stdout=PIPE,
        cwd=caller.folder if os.path.isdir(caller.folder) else None,  # Another machine may lack it.
        env=os.environ | ONE_THREAD_VARIABLES | {guard.MARK_VARIABLE: mark},
        start_new_session=_HAS_PROCESS_GROUPS,
    )


def _guard_until_the_end(child: Any, mark: str) -> None:
    """Keep a guard on a worker. When the worker ends, end its descendants: a forked one holds the pipes open."""
    command = [sys.executable, "-I", "-S", guard.__file__, str(os.getpid()), str(child.pid), mark]
    # In a session of its own, the guard survives a signal that is sent to the run's whole process group.
    with subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, start_new_session=True) as guarding:
        child.wait()
        guard.end_family(child.pid, mark)
        guarding.kill()


def _death_of(child: Any) -> BaseException:
    status = child.wait()
    if status == -signal.SIGINT:
        return KeyboardInterrupt()
    if status < 0:
        return ChildProcessError(signal.strsignal(-status))
    return ChildProcessError(f"exit status {status}")


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _stop(child: Any, cleaner: threading.Thread | None) -> None:
    with suppress(OSError):
        child.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        child.wait(_EXIT_SECONDS)
    child.kill()
    child.wait()
    if cleaner is not None and cleaner is not threading.current_thread():
        cleaner.join()
    child.stdout.close()
