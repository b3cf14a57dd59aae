"""A run neither hangs nor leaves a process behind, whatever its entries start and however they die."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from remimo_baselines import benchmark

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets remimo find every descendant")

# Its children are a forked one, which shares the pipes, a forked one in a session of its own, and another program.
PARENT = """
import ctypes, os, signal, subprocess, time, numpy as np

def fork(detached):
    pid = os.fork()
    if pid == 0:
        detached and os.setsid()
        time.sleep(600)
        os._exit(0)
    return pid

def start_children():
    pids = [os.getpid(), fork(False), fork(True), subprocess.Popen(["sleep", "600"], start_new_session=True).pid]
    with open("pids.part", "w") as file:
        print(*pids, file=file)
    os.rename("pids.part", "pids")

def answers(problem):
    os.path.exists("pids") or start_children()
    return np.zeros((problem.users, problem.beams))

def dies(problem):
    start_children()
    os.kill(os.getpid(), signal.SIGKILL)

def holds_the_interpreter(problem):
    start_children()
    ctypes.PyDLL(None).sleep(600)
"""


def survivors():
    """Wait for the processes that the entry has listed, and kill those that stay."""

    def runs(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    pids, deadline = list(map(int, Path("pids").read_text().split())), time.monotonic() + 30
    while any(map(runs, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    alive = list(filter(runs, pids))
    for pid in alive:
        os.kill(pid, signal.SIGKILL)
    return alive


def test_an_entrys_children_end_with_the_run(small, write):
    write("parent.py", PARENT)
    before = psutil.Process().children()
    assert benchmark("parent.py:answers", small(drops=1)).summary["parent.py:answers"]["failures"] == 0
    assert survivors() == []
    assert set(psutil.Process().children()) <= set(before)


def test_the_death_of_an_entry_with_children_is_reported(small, write):
    write("parent.py", PARENT)
    with pytest.raises(ChildProcessError, match=r"died in parent.py:dies \(Killed\)"):
        benchmark("parent.py:dies", small(drops=1))
    assert survivors() == []


@pytest.mark.parametrize(
    ("send", "number"), [(os.kill, signal.SIGTERM), (os.killpg, signal.SIGKILL), (os.killpg, signal.SIGINT)]
)
def test_an_entry_in_compiled_code_ends_with_a_run_that_is_killed(write, send, number):
    write("parent.py", PARENT)
    code = "from remimo_baselines import benchmark; benchmark('parent.py:holds_the_interpreter', 'small-v1', jobs=2)"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL, start_new_session=True) as run:
        while run.poll() is None and not Path("pids").exists():
            time.sleep(0.05)
        send(run.pid, number)
    assert survivors() == []


SPAWNING = """
import multiprocessing, numpy as np

def watts():
    return 0.01

def f(problem):
    if not hasattr(f, "watts"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            f.watts = pool.apply_async(watts).get(60)
    return np.eye(3, 12) * f.watts
"""


@pytest.mark.parametrize("file", ["my-model.py", "model.v2.py", "json.py"])
def test_a_file_of_any_name_can_use_a_spawned_pool(small, write, file):
    write(f"mine/{file}", SPAWNING)
    (row,) = benchmark(f"mine/{file}:f", small(drops=1, p_max_dbm=30)).rows
    assert row.transmit_power_w == pytest.approx(0.03)
