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
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from subprocess import PIPE
from typing import IO, Any, NamedTuple

import cloudpickle

from remimo_baselines.evaluation.running.user_code import ignore_bytecode

# The pipes move aside before anything can print to them. Ctrl-C ends the process without a traceback.
_START = f"""
import json, os, signal, sys
if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
pipes = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:], sys.argv[:] = json.loads(sys.argv[1]), sys.argv[2:]
from {__name__} import serve
serve(*pipes)
"""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Time for an allocator's open files and exit handlers.
_EXIT_SECONDS = 5


class Caller(NamedTuple):
    """The working folder and the `sys.argv` of the program that runs a benchmark. Users' code may read either."""

    folder: str
    arguments: list[str]


class Process:
    """It ends when it is closed or forgotten, and with its parent, however that ends."""

    def __init__(self, caller: Caller) -> None:
        command = [sys.executable, "-P", "-u", "-c", _START, json.dumps(list(map(str, sys.path))), *caller.arguments]
        folder = caller.folder if os.path.isdir(caller.folder) else None  # Another machine may lack it.
        self._child: Any = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, cwd=folder, env=os.environ | _ONE_THREAD)
        self._stop, self._busy = weakref.finalize(self, _stop, self._child), False

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(memory, *arguments)`, where `memory` is a dictionary that lasts as long as the process."""
        request, self._busy = cloudpickle.dumps((function, arguments)), True
        try:
            _send(request, self._child.stdin)
            reply = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            if (status := self._child.wait()) == -signal.SIGINT:
                raise KeyboardInterrupt from None
            raise ChildProcessError(signal.strsignal(-status) if status < 0 else f"exit status {status}") from None
        self._busy = False
        value, error = pickle.loads(reply)
        if error is not None:
            raise error
        return value

    def close(self) -> None:
        """End the process, at once if it is at work."""
        if self._busy:
            self._child.kill()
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
        os._exit(1)  # The parent is gone, and the work is stuck.

    threading.Thread(target=listen, daemon=True).start()
    ignore_bytecode()
    warnings.filterwarnings("ignore", ".*gives an absurd SNR")  # The parent has said so when it posed the problem.
    memory: dict[Any, Any] = {}
    while request := waiting.get():
        try:
            function, arguments = pickle.loads(request)
            reply = function(memory, *arguments), None
        except BaseException as error:
            reply = None, error  # type: ignore[assignment]
        with suppress(BrokenPipeError):
            _send(cloudpickle.dumps(reply), replies)


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _stop(child: Any) -> None:
    with suppress(OSError):
        child.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        child.wait(_EXIT_SECONDS)
    child.kill()
    child.wait()
    child.stdout.close()
