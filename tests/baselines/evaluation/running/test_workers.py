import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from remimo_baselines import benchmark
from remimo_baselines.evaluation.running import cluster as on_cluster

# It imports slowly, and its answer is wrong if another thread comes between its reset and its call.
SLOW = """
import time, numpy as np
time.sleep(0.2)
class Counting:
    def reset(self):
        self.calls = 0
        time.sleep(0.001)
    def __call__(self, problem):
        self.calls += 1
        time.sleep(0.001)
        return np.eye(3, 12) / (100 * self.calls)
f = Counting()
"""


def workers_of(parent):
    return [each for each in parent.children() if "import serve" in str(each.cmdline())]


@pytest.fixture
def run(small, write):
    class Batched:
        def allocate_batch(self, problems):
            return np.array([np.eye(3, 12) * problem.p_max_w / 4 for problem in problems])

    write("slow.py", SLOW)
    entries = {"random": "random", "best": "best", "batched": Batched(), "slow": "slow.py:f"}
    return {"allocators": entries, "problems": small(drops=9), "batch_size": 4}


def test_two_jobs_agree_with_one_and_a_dead_worker_gets_one_line(run, scores, write):
    assert scores(benchmark(**run, jobs=2)) == scores(benchmark(**run))
    write("dies.py", "import os\nf = lambda problem: os._exit(7)")
    with pytest.raises(ChildProcessError, match=r"^a worker process died in mine \(exit status 7\).*carries on$"):
        benchmark({"fast": "fast", "mine": "dies.py:f"}, run["problems"], jobs=2)


def test_each_run_reads_the_code_afresh_though_an_edit_keeps_its_size_and_time(small, write):
    for part in 0.5, 0.1:
        write("edited.py", f"import numpy as np, beside\nf = lambda _: np.full((3, 12), {part} * beside.PART / 36)")
        write("beside.py", f"PART = {part}")
        os.utime("edited.py", (0, 0))
        os.utime("beside.py", (0, 0))
        rows = benchmark(["edited.py:f", "edited:f"], small(drops=1, p_max_dbm=30)).rows
        assert [row.transmit_power_w for row in rows] == pytest.approx([part**2] * 2)


def test_dask_waits_for_a_worker_whose_threads_then_play_episodes_as_one_job_does(run, small, scores, monkeypatch):
    run["problems"] = small(drops=4, steps=2, pilot_dbm=15)
    distributed, psutil = map(pytest.importorskip, ("distributed", "psutil"))
    settings = {"processes": False, "host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=2, **settings) as cluster:
        said = []
        monkeypatch.setattr(on_cluster, "note", lambda message: (said.append(message), cluster.scale(1)))
        assert scores(benchmark(**run, dask_address=cluster.scheduler_address)) == scores(benchmark(**run))
        _, alive = psutil.wait_procs(workers_of(psutil.Process()), timeout=30)
    assert alive == []
    assert said[0].startswith("Waiting for workers")


def test_an_entry_finds_the_callers_folder_and_arguments_on_a_cluster_that_runs_elsewhere(small, write, monkeypatch):
    distributed = pytest.importorskip("distributed")
    code = "import sys, numpy as np\ndef f(_): return np.eye(3, 12) * np.loadtxt('watts.txt') * float(sys.argv[1])"
    for name, text in ("watts.txt", "0.1"), ("mine/watts.txt", "0.01"), ("mine/entry.py", code):
        write(name, text)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **settings) as cluster:
        monkeypatch.chdir("mine")
        monkeypatch.setattr(sys, "argv", ["script.py", "2"])
        for where in {}, {"dask_address": cluster.scheduler_address}:
            (row,) = benchmark("entry.py:f", small(drops=1, p_max_dbm=30), **where).rows
            assert row.transmit_power_w == pytest.approx(0.06)


def test_a_cluster_that_runs_elsewhere_imports_the_modules_beside_the_script(small, write, monkeypatch):
    distributed = pytest.importorskip("distributed")
    write("script/beside.py", "def f(problem):\n    import beside_too\n    return beside_too.POWER_W")
    write("script/beside_too.py", "import numpy as np\nPOWER_W = np.eye(3, 12) / 10")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **settings) as cluster:
        monkeypatch.syspath_prepend(Path("script").resolve())
        (row,) = benchmark("beside:f", small(drops=1, p_max_dbm=30), dask_address=cluster.scheduler_address).rows
    assert row.transmit_power_w == pytest.approx(0.3)


def test_each_dask_worker_loads_an_entry_once_though_dask_drops_idle_copies(small, write):
    distributed = pytest.importorskip("distributed")
    write(
        "counted.py", "import numpy as np\nwith open('loads', 'a') as log: log.write('x')\nf = lambda _: np.eye(3, 12)"
    )
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, distributed.Client(cluster) as client:

        def idle_then_drop_copies(done, total):
            if done and done % 16 == 0:
                while any(client.processing().values()):
                    time.sleep(0.05)
                client.amm.run_once()
                time.sleep(0.2)

        problems = small(drops=48, p_max_dbm=40)
        benchmark("counted.py:f", problems, dask_address=cluster.scheduler_address, progress=idle_then_drop_copies)
    assert len(Path("loads").read_text()) == 1 + 2  # The caller loads it too, to find mistakes before the run.
