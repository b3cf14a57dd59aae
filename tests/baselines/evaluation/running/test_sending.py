"""Workers score an allocator as the caller has it, or the run is refused."""

import importlib
import sys

import numpy as np
import pytest

from remimo_baselines import benchmark

AGENT = """
import threading, numpy as np
WEIGHTS = np.full((3, 12), 0.001)
LOCK = threading.Lock()

def allocate(problem):
    return WEIGHTS

def locked(problem):
    with LOCK:
        return WEIGHTS

def lazy(problem):
    import agent
    return agent.WEIGHTS
"""


@pytest.fixture
def imported(write, monkeypatch):
    monkeypatch.syspath_prepend(".")

    def imported(name, text):
        write(f"{name}.py", text)
        monkeypatch.setitem(sys.modules, name, None)
        del sys.modules[name]
        importlib.invalidate_caches()
        return importlib.import_module(name)

    return imported


def watts(results):
    return [row.transmit_power_w for row in results.rows]


def test_weights_that_the_caller_has_changed_in_place_reach_the_workers(small, imported):
    agent = imported("agent", AGENT)
    agent.WEIGHTS *= 10
    results = benchmark([agent.allocate, "agent:allocate"], small(drops=9, p_max_dbm=30), jobs=2)
    assert watts(results) == pytest.approx([0.36] * 18)


@pytest.mark.parametrize("function", ["locked", "lazy"])
def test_a_module_that_workers_must_import_runs_unless_the_caller_has_changed_it(small, imported, function):
    agent = imported("agent", AGENT)
    problems = small(drops=9, p_max_dbm=30)
    assert watts(benchmark(getattr(agent, function), problems, jobs=2)) == pytest.approx([0.036] * 9)
    agent.WEIGHTS *= 10
    with pytest.raises(ValueError, match=rf"{function} gets an RE of .* in this process, but .* in a worker; run it"):
        benchmark(getattr(agent, function), problems, jobs=2, out="run")


def test_two_callables_each_get_the_callers_default_dtype(small, imported):
    torch = pytest.importorskip("torch")
    code = """
import threading, torch
torch.set_default_dtype(torch.float64)
LOCK = threading.Lock()

def one(problem):
    with LOCK:
        return torch.full((3, 12), torch.ones(1).element_size() / 1000)

def two(problem):
    return one(problem)
"""
    try:
        module = imported("double", code)
        results = benchmark([module.one, module.two], small(drops=9, p_max_dbm=30), jobs=2)
    finally:
        torch.set_default_dtype(torch.float32)
    assert watts(results) == pytest.approx([36 * 0.008] * 18)


def test_an_allocator_that_never_repeats_itself_runs_with_a_note(small, capsys):
    results = benchmark({"x": lambda problem: np.random.default_rng().random((3, 12)) / 400}, small(drops=9), jobs=2)
    assert results.summary["x"]["failures"] == 0
    assert "x does not repeat its answers" in capsys.readouterr().err


def test_weights_that_change_between_two_jobs_loads_stop_the_run(small, write):
    write("watts.txt", "0.001")
    write("loads.py", "import numpy as np\nWATTS = np.loadtxt('watts.txt')\nf = lambda _: np.full((3, 12), WATTS)")
    with pytest.raises(ValueError, match=r"in one process, but .* in another. Has a file that it reads changed"):
        benchmark("loads.py:f", small(drops=40), jobs=2, progress=lambda done, total: write("watts.txt", "0.002"))
