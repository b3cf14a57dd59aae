"""Hold every numerical library to one thread, so that times compare and jobs do not wait for each other."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

import numba
from threadpoolctl import ThreadpoolController

from remimo_env.runtime.threads import one_thread

# The environment of a new process. A library reads it when it is loaded. Apple's Accelerate heeds nothing else.
ONE_THREAD_VARIABLES = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def one_thread_everywhere() -> Iterator[None]:
    """Limit torch, BLAS, OpenMP, Numba and remimo's own batches for a while, as far as they have started."""
    with ExitStack() as restore:
        if "torch" in sys.modules:
            torch = sys.modules["torch"]
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        restore.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))
        restore.enter_context(one_thread())
        if _numba_has_threads():
            restore.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(1)
        yield


def _numba_has_threads() -> bool:
    """Setting a limit would start Numba's pool, which can abort a later fork."""
    try:
        numba.threading_layer()
    except ValueError:
        return False
    return True


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Looking for the thread pools takes milliseconds, so it is done again only when the number of modules changes."""
    return ThreadpoolController()
