import errno
import importlib
import sys
import threading
import time

import numba
import pytest

from remimo_env.runtime.atomic import atomic_write
from remimo_env.runtime.threads import one_thread, run_in_slices

CALLEE = "from remimo_env.runtime.jit import kernel, subroutine\n@subroutine\ndef inner():\n    return {}\n"
CALLER = "from callee import inner, kernel\n@kernel\ndef outer():\n    return inner()\n"
OUTLIVING = """
import threading
from remimo_env.runtime.threads import run_in_slices
def late(seen=[]):
    threading.main_thread().join()
    run_in_slices(lambda start, stop: seen.extend(range(start, stop)), 100, 10**6)
    print(len(seen))
threading.Thread(target=late).start()
"""
CALL = "import caller; print(caller.outer())"
HALVE = "from remimo_env.runtime.jit import kernel\n@kernel\ndef halve(x):\n    return x / 2\n"


@pytest.fixture
def halve(tmp_path, monkeypatch):
    """Return a function that imports a kernel afresh, as a new process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "halving.py").write_text(HALVE)
    yield lambda: importlib.reload(importlib.import_module("halving")).halve
    del sys.modules["halving"]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept_bytes", [0, 40])
def test_a_damaged_cache_file_is_a_miss_and_is_replaced(tmp_path, halve, pattern, kept_bytes):
    halve()(3.0)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert halve()(3.0) == 1.5
    later = halve()
    assert later(3.0) == 1.5 and not later.stats.cache_misses


def test_a_cache_write_that_fails_is_a_miss(tmp_path, halve, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", full_disk)
    assert halve()(3.0) == 1.5
    assert not list(tmp_path.rglob("*.nb?"))


def test_cached_code_of_another_signature_is_not_used(tmp_path, halve):
    first = halve()
    first(3.0), first(3)
    for_floats, for_integers = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    later = halve()
    assert later(2.5) == 1.25 and later.stats.cache_misses


def test_two_kinds_of_processor_share_no_cache_file(tmp_path, halve, python):
    halve()(3.0)
    own = {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}
    python("-c", "import halving; halving.halve(3.0)", NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert len(list(tmp_path.rglob("*.nb?"))) == 2 * len(own) == 4
    assert all(path.read_bytes() == content for path, content in own.items())


def test_the_cache_is_announced_reused_and_dropped_when_a_callee_changes(tmp_path, python):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    first, second = python("-c", CALL), python("-c", CALL)
    (tmp_path / "callee.py").write_text(CALLEE.format(22))
    assert "compiling" in first.stderr
    assert (second.stdout, second.stderr) == ("1\n", "")
    assert python("-c", CALL).stdout == "22\n"


def test_a_cached_kernel_starts_without_the_compiler(tmp_path, halve, python):
    halve()(3.0)
    call = "import halving, sys; print(halving.halve(3.0), 'numba.np.linalg' in sys.modules)"
    assert python("-c", call, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "1.5 False\n"


def test_kernels_run_where_no_cache_can_be_written(tmp_path, python):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # A file in the way stops root too, which permissions would not.
    assert python("-c", CALL, HOME=str(blocked), XDG_CACHE_HOME=str(blocked), NUMBA_CACHE_DIR="").stdout == "1\n"


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_slices_cover_a_batch_once(count):
    seen = []
    run_in_slices(lambda start, stop: seen.extend(range(start, stop)), count, 10**6)
    assert sorted(seen) == list(range(count))


def test_a_helper_threads_exception_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    caller, helped = threading.get_ident(), threading.Event()

    def work(start, stop):
        if threading.get_ident() != caller:
            helped.set()
            raise MemoryError("in a helper")
        assert helped.wait(60)

    with pytest.raises(MemoryError, match="in a helper"):
        run_in_slices(work, 100, 10**6)


def test_one_thread_keeps_a_batch_on_the_calling_thread():
    seen = set()
    with one_thread():
        run_in_slices(lambda start, stop: (time.sleep(0.002), seen.add(threading.get_ident())), 100, 10**6)
    assert seen == {threading.get_ident()}


def test_a_batch_runs_in_a_thread_that_outlives_the_main_one(python):
    assert python("-c", OUTLIVING).stdout == "100\n"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result"
    path.write_text("old")
    with pytest.raises(RuntimeError), atomic_write(path) as file:
        file.write(b"new")
        raise RuntimeError
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_constant_that_changes_in_another_module_compiles_anew(tmp_path, python):
    reader = "from columns import BETA\nfrom remimo_env.runtime.jit import kernel\n@kernel\ndef outer(): return BETA"
    (tmp_path / "caller.py").write_text(reader)
    for columns, beta in ("BUDGET, BETA", "1"), ("BETA, BUDGET", "0"):
        (tmp_path / "columns.py").write_text(f"{columns} = range(2)")
        assert python("-B", "-c", CALL).stdout.strip() == beta
    assert "compiling" not in python("-B", "-c", CALL).stderr
