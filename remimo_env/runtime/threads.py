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
# There are more slices than threads, so that a core that is slowed by other work can take fewer of them.
_SLICES_PER_THREAD = 8

# This list holds the pool of helper threads, once a batch has needed it.
_pools: list[ThreadPoolExecutor] = []
# Its attribute `alone` is true for a thread that is within `one_thread`.
_caller = threading.local()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run the batches that this thread starts in the block on this thread alone."""
    was_alone = getattr(_caller, "alone", False)
    _caller.alone = True
    try:
        yield
    finally:
        _caller.alone = was_alone


def run_in_slices(work: Callable[[int, int], object], count: int, entries_each: int) -> None:
    """Call `work(start, stop)` on slices that cover `range(count)`, on up to NUMBA_NUM_THREADS threads.

    `entries_each` is the number of entries of Ω in one item. It decides how many threads are worth waking.
    """
    worthwhile_threads = count * entries_each // _MIN_ENTRIES_PER_THREAD
    threads = min(numba.config.NUMBA_NUM_THREADS, count, worthwhile_threads)
    if threads <= 1 or getattr(_caller, "alone", False):
        work(0, count)
        return
    cuts = [part / _SLICES_PER_THREAD for part in range(_SLICES_PER_THREAD + 1)]
    # Each thread gets an equal part of the range, as a queue of (start, stop) slices. The set drops empty slices.
    queues = []
    for thread in range(threads):
        edges = sorted({int(count * (thread + cut) / threads) for cut in cuts})
        queues.append(deque(pairwise(edges)))

    def take_slices(thread: int) -> None:
        # A thread takes its own slices first, because their rows are in its core's cache from the last call.
        # It then takes what the other threads have left, from the far end of their queues.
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
