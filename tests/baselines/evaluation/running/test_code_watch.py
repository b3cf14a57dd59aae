"""All rows of a run come from one version of the code."""

import sys
from pathlib import Path

import pytest

import remimo_env
from remimo_baselines import benchmark, load_results
from remimo_baselines.evaluation.running import cluster as on_cluster

MODEL = "import numpy as np, config\ndef f(problem): return np.full((3, 12), config.WATTS)\n"
CLUSTER = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


@pytest.fixture
def problems(small, write, no_plots):
    write("model.py", MODEL)
    write("config.py", "WATTS = 0.001\n")
    return small(drops=20)


def at_the_start(edit):
    """The first job has loaded the entry by then, and a second has not."""
    return lambda done, total: done or edit()


@pytest.mark.parametrize(("jobs", "added"), [(1, "WATTS = 0.002"), (2, "# A comment.")])
def test_an_edit_that_no_process_runs_lets_the_run_go_on(problems, write, jobs, added):
    edit = at_the_start(lambda: write("config.py", f"WATTS = 0.001\n{added}"))
    rows = benchmark("model.py:f", problems, jobs=jobs, progress=edit).rows
    assert [row.transmit_power_w for row in rows] == pytest.approx([0.036] * 40)


@pytest.mark.parametrize("file", ["model.py", "config.py"])
def test_an_edit_between_two_loads_stops_the_run_which_resumes_once_it_is_undone(problems, write, file):
    original = Path(file).read_text()
    edit = at_the_start(lambda: write(file, original + "EPOCHS = 2"))
    with pytest.raises(ValueError, match=f"{file} has changed during the run"):
        benchmark("model.py:f", problems, jobs=2, progress=edit, out="run")
    write(file, original)
    benchmark("model.py:f", problems, out="run", resume=True)
    assert len(load_results("run").rows) == 40


def test_an_edit_while_the_run_waits_for_a_cluster_stops_it(problems, write, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **CLUSTER) as cluster:
        monkeypatch.setattr(on_cluster, "note", lambda _: (write("config.py", "WATTS = 0.002"), cluster.scale(1)))
        with pytest.raises(ValueError, match=r"config\.py has changed during the run"):
            benchmark("model.py:f", problems, dask_address=cluster.scheduler_address)


def test_a_process_with_another_remimo_stops_the_run(problems, monkeypatch):
    installed = remimo_env.__version__
    monkeypatch.setattr(remimo_env, "__version__", "0.1")
    with pytest.raises(ValueError, match=f"a worker has remimo {installed}, but the run has 0.1"):
        benchmark("fast", problems, jobs=2)


def test_a_cluster_with_another_remimo_stops_the_run(problems):
    distributed = pytest.importorskip("distributed")

    def downgrade():
        __import__("remimo_env").__version__ = "0.1"
        sys.modules["remimo_baselines"] = None

    with distributed.LocalCluster(n_workers=1, **CLUSTER) as cluster, distributed.Client(cluster) as client:
        client.run(downgrade)
        with pytest.raises(ValueError, match=r"a worker has remimo 0\.1"):
            benchmark("fast", problems, dask_address=cluster.scheduler_address)
