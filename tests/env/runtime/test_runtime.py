import threading
import time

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


def test_the_cache_is_announced_reused_and_dropped_when_a_callee_changes(tmp_path, python):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    first, second = python("-c", CALL), python("-c", CALL)
    (tmp_path / "callee.py").write_text(CALLEE.format(22))
    assert "compiling" in first.stderr
    assert (second.stdout, second.stderr) == ("1\n", "")
    assert python("-c", CALL).stdout == "22\n"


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
