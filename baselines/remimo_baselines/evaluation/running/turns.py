"""An allocator where it runs. Those that share a process take turns, and each leaves it as it found it."""

import os
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from remimo_baselines.evaluation.running.entries import Entry
from remimo_env.runtime.threads import one_thread

# What is set for a turn holds for the whole process, so benchmarks in several threads take turns too.
_turn = threading.RLock()


class LoadedEntry:
    """A loaded allocator, with its own working folder and modes of torch."""

    def __init__(self, entry: Entry) -> None:
        self.name, self.training_seed, self.warm = entry.name, entry.training_seed, False
        self._modes = _modes()
        with self.turn():
            self.allocator, self.origin = entry.load()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Give the allocator seeded generators and one thread in every library. What it prints goes to stderr."""
        with _turn, ExitStack() as stack:
            stack.callback(_set_modes, *_modes())
            _set_modes(*self._modes)
            stack.callback(random.setstate, random.getstate())
            stack.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
            if torch := sys.modules.get("torch"):
                stack.callback(torch.set_rng_state, torch.get_rng_state())
                stack.callback(torch.set_num_threads, torch.get_num_threads())
                torch.set_num_threads(1)
            self.seed()
            stack.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))
            stack.enter_context(one_thread())
            if threading.current_thread() is threading.main_thread():  # Another would take the main one's output.
                stack.enter_context(redirect_stdout(sys.stderr))
            yield
            self._modes = _modes()

    def seed(self, *key: int) -> None:
        """Seed the global generators, so that what the allocator draws from them does not depend on who ran before."""
        seeds = np.random.SeedSequence(self.training_seed, spawn_key=key).generate_state(3).tolist()
        random.seed(seeds[0])
        np.random.seed(seeds[1])  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            torch.manual_seed(seeds[2])


def _modes() -> tuple[str, Any, bool]:
    torch = sys.modules.get("torch")
    return (os.getcwd(), torch.get_default_dtype(), torch.is_grad_enabled()) if torch else (os.getcwd(), None, True)


def _set_modes(folder: str, dtype: Any, gradients: bool) -> None:
    os.chdir(folder)
    if torch := sys.modules.get("torch"):
        torch.set_default_dtype(dtype or torch.float32)
        torch.set_grad_enabled(gradients)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Looking for them takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()
