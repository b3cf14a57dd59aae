"""Workers score an allocator as the caller has it, or else the caller's process does."""

import importlib
import os
import sys
import threading

import pytest

from remimo_baselines import benchmark, load_results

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


def test_weights_that_the_caller_has_changed_in_place_reach_the_workers(small, imported, capsys):
    agent = imported("agent", AGENT)
    agent.WEIGHTS *= 10
    results = benchmark([agent.allocate, "agent:allocate"], small(drops=9, p_max_dbm=30), jobs=2)
    assert watts(results) == pytest.approx([0.36] * 18)
    assert "this process alone" not in capsys.readouterr().err


@pytest.mark.parametrize("function", ["locked", "lazy"])
def test_a_module_that_workers_must_import_is_scored_here_once_the_caller_has_changed_it(
    small, imported, function, capsys
):
    agent = imported("agent", AGENT)
    problems = small(drops=9, p_max_dbm=30)
    assert watts(benchmark(getattr(agent, function), problems, jobs=2)) == pytest.approx([0.036] * 9)
    assert "this process alone" not in capsys.readouterr().err
    agent.WEIGHTS *= 10
    assert watts(benchmark(getattr(agent, function), problems, jobs=2)) == pytest.approx([0.36] * 9)
    assert "uses this process alone. To get the jobs back, enter it as file.py:callable" in capsys.readouterr().err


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


def test_a_sampling_module_with_an_open_log_gets_the_callers_weights(small, imported):
    code = """
import numpy as np
WEIGHTS, LOG, rng = np.full((3, 12), 0.001), open("log.txt", "a"), np.random.default_rng()
def f(problem):
    print("called", file=LOG)
    return WEIGHTS * rng.uniform(0.9, 1, (3, 12))
"""
    agent = imported("sampling", code)
    agent.WEIGHTS *= 10
    with agent.LOG:
        results = benchmark(agent.f, small(drops=9, p_max_dbm=30), jobs=2)
    assert watts(results) == pytest.approx([0.342] * 9, rel=0.05)
    assert "in the caller's process, which then scored it" in results.tables()[0].note


def test_a_callable_that_cannot_be_pickled_or_unpickled_is_scored_here(small, flat, scores, capsys):
    class Unloadable:
        __call__ = staticmethod(flat)

        def __reduce__(self):
            return divmod, (1, 0)

    lock, problems = threading.Lock(), small(drops=2)
    for entry, cause in (lambda problem: lock and flat(problem), "cannot be sent"), (Unloadable(), "cannot load x"):
        assert scores(benchmark({"x": entry}, problems, jobs=2)) == scores(benchmark({"x": flat}, problems))
        assert cause in capsys.readouterr().err


def test_a_deterministic_callable_uses_both_jobs(small, flat, tmp_path):
    def leave_a_mark(problem):
        (tmp_path / str(os.getpid())).touch()
        return flat(problem)

    benchmark(leave_a_mark, small(drops=9), jobs=2)
    assert len({path.name for path in tmp_path.iterdir()} - {str(os.getpid())}) == 2


READS_WATTS = "import numpy as np\nWATTS = np.loadtxt('watts.txt')\nf = lambda _: np.full((3, 12), WATTS)"


def test_no_row_comes_from_a_later_worker_that_disagrees_with_the_caller(small, write, imported):
    write("watts.txt", "0.001")
    imported("loads", READS_WATTS)
    entry = {"x": lambda problem: importlib.import_module("loads").f(problem)}
    problems = small(drops=40, p_max_dbm=30)
    results = benchmark(entry, problems, jobs=2, progress=lambda done, total: done or write("watts.txt", "0.002"))
    assert watts(results) == pytest.approx([0.036] * 40)
    assert "x" in results.settings["differing"]


def test_a_file_that_differs_between_processes_runs_and_every_later_report_says_so(small, write, no_plots):
    write("watts.txt", "0.001")
    write("loads.py", READS_WATTS)
    problems = small(drops=20)
    run = {"allocators": {"x": "loads.py:f"}, "problems": problems, "out": "one"}
    fresh = benchmark(**run, jobs=2, progress=lambda done, total: done or write("watts.txt", "0.002"))
    benchmark("greedy", problems, out="two")
    for results in fresh, load_results("two", "one"):
        assert "x differs between processes" in results.tables()[0].note
    assert "differing" not in benchmark({"x": "loads.py:f"}, problems, jobs=2).settings


def test_a_solver_with_random_starts_runs_as_a_callable_and_as_a_file(small, imported):
    code = """
import numpy as np, remimo_baselines
def f(problem):
    start_w = np.random.default_rng().dirichlet(np.ones(36)).reshape(3, 12) * problem.p_max_w
    return remimo_baselines.make_allocator("fast").solve(problem, start_w).power_w
"""
    for entry in imported("starts", code).f, "starts.py:f":
        (summary,) = benchmark(entry, small(drops=6), jobs=2).summary.values()
        assert summary["share_of_mm"]["mean"] > 0.9
