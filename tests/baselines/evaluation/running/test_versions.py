"""All rows of a run come from one version of the code."""

import sys

import pytest

from remimo_baselines import benchmark, load_results
from remimo_baselines.evaluation.running import cluster as on_cluster

MODEL = "import numpy as np\ndef f(problem): return np.full((3, 12), 0.001)\n"
EDITED = MODEL.replace("0.001", "0.002")
CLUSTER = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


@pytest.fixture
def problems(small, write, no_plots):
    write("model.py", MODEL)
    return small(drops=20)


def at_the_start(edit):
    """The first job has loaded the entry by then, and a second has not."""
    return lambda done, total: done or edit()


def test_an_edit_that_no_process_runs_lets_the_run_go_on(problems, write):
    rows = benchmark("model.py:f", problems, progress=at_the_start(lambda: write("model.py", EDITED))).rows
    assert [row.transmit_power_w for row in rows] == pytest.approx([0.036] * 40)


@pytest.mark.parametrize("entry", ["model.py:f", "model:f"])
def test_an_edit_between_two_loads_stops_the_run_which_resumes_once_it_is_undone(problems, write, entry):
    with pytest.raises(ValueError, match=f"the file of {entry} has changed during the run"):
        benchmark(entry, problems, jobs=2, progress=at_the_start(lambda: write("model.py", EDITED)), out="run")
    write("model.py", MODEL)
    benchmark(entry, problems, out="run", resume=True)
    assert len(load_results("run").rows) == 40


def test_an_edit_while_the_run_waits_for_a_cluster_stops_it(problems, write, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **CLUSTER) as cluster:
        monkeypatch.setattr(on_cluster, "note", lambda _: (write("model.py", EDITED), cluster.scale(1)))
        with pytest.raises(ValueError, match=r"model\.py:f has changed during the run"):
            benchmark("model.py:f", problems, dask_address=cluster.scheduler_address)


def test_a_cluster_with_another_remimo_stops_the_run(problems):
    distributed = pytest.importorskip("distributed")

    def downgrade():
        __import__("remimo_env").__version__ = "0.1"
        sys.modules["remimo_baselines"] = None

    with distributed.LocalCluster(n_workers=1, **CLUSTER) as cluster, distributed.Client(cluster) as client:
        client.run(downgrade)
        with pytest.raises(ValueError, match=r"a worker has remimo 0\.1"):
            benchmark("fast", problems, dask_address=cluster.scheduler_address)
