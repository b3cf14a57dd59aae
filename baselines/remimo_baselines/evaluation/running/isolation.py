"""An allocator where it runs. Those that share a process take turns, and each leaves it as it found it."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout
from copy import deepcopy
from typing import Any
from weakref import ref

import numpy as np

from remimo_baselines.evaluation.running.entries import Entry
from remimo_baselines.evaluation.running.threads import one_thread_everywhere
from remimo_baselines.evaluation.running.torch_state import TorchModes, all_networks, evaluation_mode
from remimo_baselines.evaluation.running.user_code import explain
from remimo_baselines.generators import seeded
from remimo_env import Problem

# What is set for a turn holds for the whole process, so benchmarks in several threads take turns too.
_turn = threading.RLock()


class LoadedEntry:
    """A loaded allocator, with its own working folder and modes of torch."""

    def __init__(self, entry: Entry) -> None:
        self.name = entry.name
        self.training_seed = entry.training_seed
        self._is_built_in = entry.built_in is not None
        self._folder = os.getcwd()
        self._modes = TorchModes.here()
        self._networks: list[ref[Any]] = []
        if entry.prepare:
            entry.prepare()
        with self.turn():
            self.allocator, self.origin = entry.load()
        if entry.origin not in (None, self.origin):
            raise ValueError(
                f"the file of {self.name} has changed during the run, so its scores would mix two versions. "
                "Start again, or undo the change and carry on with --resume"
            )
        self.find_networks()

    def find_networks(self) -> None:
        """Note the torch modules that exist now. They are in evaluation mode in all later turns."""
        if not self._is_built_in:
            self._networks = list(map(ref, all_networks()))

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Give the allocator seeded generators and one thread in every library. What it prints goes to stderr."""
        with _turn, ExitStack() as restore:
            restore.callback(os.chdir, os.getcwd())
            os.chdir(self._folder)
            restore.callback(TorchModes.here().apply)
            self._modes.apply()
            restore.enter_context(evaluation_mode(network() for network in self._networks))
            restore.enter_context(self.seeded())
            restore.enter_context(one_thread_everywhere())
            # In another thread, this would redirect the main thread's output too.
            if threading.current_thread() is threading.main_thread():
                restore.enter_context(redirect_stdout(sys.stderr))
            yield
            self._folder = os.getcwd()
            self._modes = TorchModes.here()

    def refusal(self, problem: Problem) -> str | None:
        """Return why the allocator's `check_problem` refuses this kind of problem, if it does."""
        try:
            if hasattr(self.allocator, "check_problem"):
                self.allocator.check_problem(deepcopy(problem))
        except ValueError as error:
            return str(error)
        except Exception as error:
            return explain(error)
        return None

    def seeded(self, *key: int) -> AbstractContextManager[None]:
        """Seed the global generators from the entry's training seed and a key, such as a problem's number."""
        return seeded(np.random.SeedSequence(self.training_seed, spawn_key=key))
