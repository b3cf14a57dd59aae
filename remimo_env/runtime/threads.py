"""Spread a batch over the cores. Numba's own thread pools would abort or hang a forked child."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import pairwise

import numba

# Waking a thread costs about as much as working through this many entries of Ω.
_MIN_ENTRIES_PER_THREAD = 2**16
# More slices than threads, so that a core that is slowed by other work takes fewer of them.
_SLICES_PER_THREAD = 8

_pools: list[ThreadPoolExecutor] = []
_caller = threading.local()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run the batches that this thread starts in the block on this thread alone."""
    before, _caller.alone = getattr(_caller, "alone", False), True
    try:
        yield
    finally:
        _caller.alone = before


def run_in_slices(work: Callable[[int, int], object], count: int, entries_each: int) -> None:
    """Call `work(start, stop)` on slices that cover `range(count)`, on up to NUMBA_NUM_THREADS threads."""
    threads = min(numba.config.NUMBA_NUM_THREADS, count, count * entries_each // _MIN_ENTRIES_PER_THREAD)
    if threads <= 1 or getattr(_caller, "alone", False):
        work(0, count)
        return
    cuts = [part / _SLICES_PER_THREAD for part in range(_SLICES_PER_THREAD + 1)]
    queues = [deque(pairwise(sorted({int(count * (i + cut) / threads) for cut in cuts}))) for i in range(threads)]

    def take_slices(thread: int) -> None:
        # Its own slices first, whose rows are in its core's cache from the last call; then others' leftovers.
        for take in (queues[thread].popleft, *(queue.pop for queue in queues)):
            while True:
                try:
                    start, stop = take()
                except IndexError:
                    break
                work(start, stop)

    if not _pools:
        _pools.append(ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS - 1, "remimo"))
    helpers = []
    with suppress(RuntimeError):  # Once the main thread has ended, pools take no work. This thread then does all of it.
        for thread in range(1, threads):
            helpers.append(_pools[0].submit(take_slices, thread))
    try:
        take_slices(0)
    finally:
        wait(helpers)
    for helper in helpers:
        helper.result()


def _stop_threads() -> None:
    """A forked child has none of its parent's threads, so end them first. The next batch starts new ones."""
    while _pools:
        _pools.pop().shutdown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_threads)
