"""An object of the calling program is scored where it is, and as it is."""

import os
import threading
from functools import partial

import numpy as np
import pytest

from remimo_baselines import benchmark, sweep


def test_a_callable_stays_here_and_the_other_entries_keep_the_jobs(small, flat, write, scores, capsys):
    write(
        "marks.py", "import os, numpy\ndef f(_): open(f'{os.getpid()}.pid', 'w').close(); return numpy.eye(3, 12) / 99"
    )
    lock, processes = threading.Lock(), []

    def unpicklable(problem):
        with lock:
            processes.append(os.getpid())
        return flat(problem)

    run = {"allocators": {"mine": unpicklable, "file": "marks.py:f", "mm": "mm"}, "problems": small(drops=20)}
    results = benchmark(**run, jobs=2)
    assert processes == [os.getpid()] * (1 + 40)  # The first call warms it up.
    assert len([name for name in os.listdir() if name.endswith(".pid")]) == 2
    assert "at a time: mine. To get the jobs back, enter it as file.py:callable" in capsys.readouterr().err
    assert scores(results) == scores(benchmark(**run))
    assert not capsys.readouterr().err


def test_a_sweep_says_once_that_a_callable_stays_here(flat, capsys):
    sweep(flat, "users", [2, 3], {"beams": 8, "drops": 1, "p_max_dbm": 30}, jobs=2)
    assert capsys.readouterr().err.count("To get the jobs back") == 1


@pytest.mark.parametrize("form", ["module", "method", "closure", "partial", "by budget"])
def test_a_network_in_training_mode_is_scored_in_evaluation_mode_and_handed_back_as_it_was(small, scores, form):
    torch = pytest.importorskip("torch")

    class Network(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.layers = torch.nn.Sequential(torch.nn.BatchNorm1d(12), torch.nn.Dropout(0.5), torch.nn.Dropout(0.1))

        def forward(self, problem):
            logits = self.layers(torch.tensor(1e12 * problem.omega.sum(axis=1), dtype=torch.float32))
            return problem.p_max_w * logits.flatten().softmax(0).reshape(3, 12)

    network, other = Network(), Network()
    network.layers[2].eval()
    entry = {
        "module": network,
        "method": network.forward,
        "closure": lambda problem: network(problem),
        "partial": partial(Network.forward, network),
        "by budget": lambda problem: (network if problem.p_max_w > 1 else other)(problem),
    }[form]
    expected = scores(benchmark({"x": Network().eval()}, small(drops=2)))
    assert scores(benchmark({"x": entry}, small(drops=2))) == expected
    assert [module.training for module in network.modules()] == [True, True, True, True, False]
    assert network.layers[0].num_batches_tracked == 0


def test_a_network_that_a_file_builds_at_its_first_call_is_scored_in_evaluation_mode(small, write):
    pytest.importorskip("torch")
    lines = "import functools, torch", "network = functools.cache(torch.nn.Dropout)"
    write("lazy.py", "\n".join([*lines, "f = lambda problem: network()(torch.full((3, 12), 0.001))"]))
    rows = benchmark("lazy.py:f", small(drops=3)).rows
    np.testing.assert_allclose([row.transmit_power_w for row in rows], 0.036, rtol=1e-6)
