"""Hold every numerical library to one thread, so that times compare and jobs do not wait for each other."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

import numba
from numba.np.ufunc import parallel
from threadpoolctl import ThreadpoolController

from remimo_env.runtime.threads import one_thread

# The environment of a new process. A library reads it when it is loaded. Apple's Accelerate heeds nothing else.
ONE_THREAD_VARIABLES = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@contextmanager
def one_thread_everywhere() -> Iterator[None]:
    """Limit torch, BLAS, OpenMP, Numba and remimo's own batches for a while."""
    with ExitStack() as restore:
        if "torch" in sys.modules:
            torch = sys.modules["torch"]
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        restore.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))
        restore.enter_context(one_thread())
        _limit_numba(restore)
        yield


def _limit_numba(restore: ExitStack) -> None:
    """Setting the limit would start Numba's pool, which can abort a later fork. So wait until something starts it."""
    start_pool = parallel._launch_threads

    def start_pool_with_one_thread() -> None:
        parallel._launch_threads = start_pool
        restore.callback(numba.set_num_threads, numba.get_num_threads())
        numba.set_num_threads(1)

    if parallel._is_initialized:
        start_pool_with_one_thread()
    else:
        restore.callback(setattr, parallel, "_launch_threads", start_pool)
        parallel._launch_threads = start_pool_with_one_thread


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Looking for the thread pools takes milliseconds, so it is done again only when the number of modules changes."""
    return ThreadpoolController()
