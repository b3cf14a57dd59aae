"""An entry's rows depend on that entry alone."""

import ctypes
import os
import random
import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from remimo_baselines import benchmark, load_results
from remimo_env.model.problem import kernel_inputs

pytestmark = pytest.mark.usefixtures("no_plots", "write")


def entries():
    def by_gain(problem):
        gain = problem.omega.sum(axis=1) * problem.user_weights[:, None] + problem.sounding.measured[:, 0]
        return problem.p_max_w * gain / gain.sum()

    class Vandal:
        """Writes past the read-only flag as torch does, and changes its last answer."""

        answer = np.zeros(1)

        def __call__(self, problem):
            self.answer *= 0
            self.answer = by_gain(problem)
            for array in problem.omega, problem.sounding.measured, problem.user_weights, kernel_inputs(problem)[0]:
                ctypes.memset(array.ctypes.data, 0, array.nbytes // 2)
            vars(problem)["p_max_w"] = 1e-9
            return self.answer

    class Memory:
        def reset(self):
            self.calls = 0

        def __call__(self, problem):
            self.calls += 1
            return by_gain(problem) / self.calls

    class Batched:
        def allocate_batch(self, problems):
            mean = np.mean([by_gain(problem) / problem.p_max_w for problem in problems], axis=0)
            return [mean * problem.p_max_w for problem in problems]

    return {
        "honest": by_gain,
        "vandal": Vandal(),
        "memory": Memory(),
        "batched": Batched(),
        "failing": lambda problem: by_gain(problem) if problem.omega[0, 0].argmax() % 2 else 1 / 0,
        "sampling": lambda problem: by_gain(problem) * np.random.rand() * random.random(),  # noqa: NPY002
        "mm": "mm",
    }


def own(results, name):
    """The best known RE depends on the other entries, by its definition."""
    return [row._replace(seconds=0, best_re=0) for row in results.by_allocator[name]]


@pytest.mark.parametrize("seed", range(8))
def test_rows_are_the_same_among_any_rivals_in_any_jobs_fresh_or_resumed(small, seed):
    rng = np.random.default_rng(seed)
    task = {"steps": 3} if seed % 2 else {}
    run = {"problems": small(drops=4, pilot_dbm=[5, 25], **task), "batch_size": 3}
    run["monte_carlo_samples"] = 0 if task else 3
    names = rng.permutation(list(entries()))[: rng.integers(4, 8)].tolist()
    stop, jobs = rng.integers(1, 16), rng.choice([1, 1, 2], 2).tolist()

    def interrupt(done, total):
        if done >= stop:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        benchmark({name: entries()[name] for name in names}, **run, out="run", jobs=jobs[0], progress=interrupt)
    together = benchmark({name: entries()[name] for name in names[::-1]}, **run, out="run", jobs=jobs[1], resume=True)
    assert load_results("run").rows == together.rows
    for name in names:
        assert own(together, name) == own(benchmark({name: entries()[name]}, **run), name), name


@pytest.mark.parametrize("task", [{"monte_carlo_samples": 3}, {}], ids=["single", "episodes"])
def test_what_an_entry_writes_reaches_neither_its_score_nor_its_next_problem(small, task):
    problems = small(drops=2, pilot_dbm=15, steps=None if task else 3)
    vandal, honest = (own(benchmark({"x": entries()[name]}, problems, **task), "x") for name in ("vandal", "honest"))
    assert vandal == honest and not any(row.failure for row in honest)


def test_no_batch_holds_a_drop_twice(small, flat):
    problems, batches = small(drops=5, pilot_dbm=[5, 15, 25]), []
    drops = {case.problem.sounding.measured.tobytes(): case.drop for case in problems}

    class Batched:
        def allocate_batch(self, problems):
            batches.append([drops[problem.sounding.measured.tobytes()] for problem in problems])
            return list(map(flat, problems))

    assert len(benchmark(Batched(), problems, batch_size=3).rows) == 30
    assert batches[1:] == [[0, 1, 2]] * 6 + [[3, 4]] * 6


def test_an_entry_keeps_its_global_settings_to_itself(small, flat, tmp_path):
    torch = pytest.importorskip("torch")
    seen = {"rude": [], "rival": []}

    def settings():
        return os.getcwd(), torch.get_default_dtype(), torch.is_grad_enabled(), np.geterr()["under"]

    def rude(problem):
        if not seen["rude"]:
            os.chdir(tmp_path.parent)
            torch.set_default_dtype(torch.float64)
            torch.set_grad_enabled(False)
        seen["rude"].append(settings()[:3])
        np.seterr(all="raise")
        torch.manual_seed(0)
        return flat(problem)

    def rival(problem):
        seen["rival"].append(settings())
        return flat(problem) * torch.rand(1).item()

    before, generator = settings(), torch.get_rng_state()
    together = benchmark([rude, rival], small(drops=4), out="run")
    assert {settings(), *seen["rival"]} == {before}
    assert set(seen["rude"]) == {(str(tmp_path.parent), torch.float64, False)}
    assert_array_equal(torch.get_rng_state(), generator)
    assert own(together, "rival") == own(benchmark(rival, small(drops=4)), "rival")
    assert len({row.transmit_power_w for row in together.by_allocator["rival"]}) == 8


def test_numbers_that_an_entry_draws_once_are_the_same_in_every_run(small, write):
    lines = "import functools, numpy as np", "draw = functools.cache(lambda: np.random.rand(3, 12))"
    write("lazy.py", "\n".join([*lines, "def f(problem): return draw() * problem.p_max_w / 36"]))
    first, second = (own(benchmark({"x": "lazy.py:f"}, small(drops=6), jobs=jobs), "x") for jobs in (1, 2))
    assert first == second


def draw_by_torch(problem):
    import torch

    return np.eye(3, 12) * torch.rand(1).item() / 100


def test_each_training_seed_draws_other_numbers_that_torch_has_not_been_left_with(small):
    torch = pytest.importorskip("torch")
    powers = []
    for callers_seed in 1, 2:
        torch.manual_seed(callers_seed)
        rows = benchmark({"x": [draw_by_torch, draw_by_torch]}, small(drops=2)).rows
        powers.append([row.transmit_power_w for row in rows])
    assert powers[0] == powers[1]
    assert len(set(powers[0])) == 8


@pytest.mark.parametrize("entry", ["nets/untrained.py:f", "nets.untrained:f"])
def test_a_file_that_imports_torch_builds_the_same_network_in_every_process(small, write, entry):
    torch = pytest.importorskip("torch")
    os.mkdir("nets")
    write("nets/__init__.py", "from nets.untrained import f")
    write("nets/untrained.py", "from torch import rand\nWEIGHTS = rand(3, 12) / 400\nf = lambda problem: WEIGHTS")
    rows = benchmark(entry, small(drops=6), jobs=2).rows
    # Stored runs resume only under the seed that they had.
    weights = torch.rand(3, 12, generator=torch.Generator().manual_seed(745650761)) / 400
    assert [row.transmit_power_w for row in rows] == pytest.approx([weights.sum().item()] * len(rows), rel=1e-6)


@pytest.mark.parametrize("started", [True, False])
def test_the_generator_of_a_gpu_is_left_as_it_was(small, flat, monkeypatch, started):
    torch = pytest.importorskip("torch")
    gpu = {"state": "the caller's"}
    seen = []
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: started)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", lambda: gpu["state"])
    monkeypatch.setattr(torch.cuda, "set_rng_state_all", lambda state: gpu.update(state=state))
    monkeypatch.setattr(torch.cuda, "manual_seed_all", lambda seed: gpu.update(state=seed))
    benchmark(lambda problem: seen.append(gpu["state"]) or flat(problem), small(drops=1))
    assert gpu["state"] == "the caller's"
    assert ("the caller's" not in seen) == started


def test_a_parallel_kernel_of_numba_gets_one_thread_once_it_is_timed(small, write, monkeypatch):
    code = """
import os, numba, numpy as np

@numba.njit(parallel=True)
def thread_of_each(threads):
    for item in numba.prange(len(threads)):
        threads[item] = numba.get_thread_id()
    return threads

def f(problem):
    print(len(set(thread_of_each(np.zeros(64, int)))), os.environ["VECLIB_MAXIMUM_THREADS"], file=LOG, flush=True)
    return np.zeros((3, 12))

LOG = open("threads.txt", "w")
"""
    write("parallel.py", code)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    benchmark("parallel.py:f", small(drops=4))
    assert set(Path("threads.txt").read_text().split()[2:]) == {"1"}
