"""Spread a batch over the cores."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numba

# Starting a thread costs about as much as working through this many entries of Ω.
_MIN_ENTRIES_PER_THREAD = 2**16
# More slices than threads, so that a core that is slowed by other work takes fewer of them.
_SLICES_PER_THREAD = 4


def run_in_slices(work: Callable[[int, int], object], count: int, entries_each: int) -> None:
    """Call `work(start, stop)` on slices that cover `range(count)`, on up to NUMBA_NUM_THREADS threads.

    The threads live for one call only. Numba's own pools outlive it, and then abort or hang a forked child.
    """
    threads = min(numba.config.NUMBA_NUM_THREADS, count, count * entries_each // _MIN_ENTRIES_PER_THREAD)
    if threads <= 1:
        work(0, count)
        return
    edges = [count * part // (threads * _SLICES_PER_THREAD) for part in range(threads * _SLICES_PER_THREAD + 1)]
    slices = list(pairwise(edges))
    queues = [deque(slices[i : i + _SLICES_PER_THREAD]) for i in range(0, len(slices), _SLICES_PER_THREAD)]

    def take_slices(thread: int) -> None:
        # Its own slices first, whose rows are in its core's cache from the last call; then others' leftovers.
        for take in (queues[thread].popleft, *(queue.pop for queue in queues)):
            while True:
                try:
                    start, stop = take()
                except IndexError:
                    break
                work(start, stop)

    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(take_slices, thread) for thread in range(1, threads)]
        take_slices(0)
        for helper in helpers:
            helper.result()
