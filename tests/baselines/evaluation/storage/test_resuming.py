import json
import signal
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import filelock
import numpy as np
import pytest

from remimo_baselines import benchmark, load_results
from remimo_baselines.evaluation.storage.locking import claimed

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.fixture
def run(small, tmp_path):
    return partial(benchmark, problems=small(drops=4), out=tmp_path / "run", resume=True)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run" / "journal.jsonl"


def keep_lines(journal, count):
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:count]))


def scaled(problem, low=1.0, high=1.0):
    return np.full((3, 12), (high if problem.p_max_w > 1 else low) * problem.p_max_w / 36)


def test_a_torn_journal_resumes_but_not_under_other_settings(run, small, scores, journal):
    expected = scores(run(scaled))
    journal.write_bytes(journal.read_bytes()[:-500])
    with pytest.raises(ValueError, match="--resume"):
        load_results(journal.parent)
    with pytest.raises(ValueError, match="already holds a run"):
        run(scaled, resume=False)
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        run(scaled, problems=small(drops=4, seed=1))
    with pytest.raises(ValueError, match="allocators was"):
        run([scaled, "mm"])
    with pytest.raises(ValueError, match="number of training seeds"):
        run({"scaled": [scaled, scaled]})
    for _ in range(2):
        assert scores(run(scaled)) == expected
    journal.unlink()
    with pytest.raises(ValueError, match="would be replaced"):
        run(scaled)


def test_force_replaces_a_run_and_nothing_else(run, journal):
    with pytest.raises(KeyboardInterrupt):
        run(scaled, progress=stop_after(0))
    run(scaled, resume=False)
    (journal.parent / ".lock").write_text("mine")
    held = {path: path.read_bytes() for path in journal.parent.iterdir()}
    with pytest.raises(ValueError, match="unknown allocator"):
        run("gredy", resume=False, force=True)
    with pytest.raises(KeyboardInterrupt):
        run(lambda problem: signal.raise_signal(signal.SIGINT), resume=False, force=True)
    assert {path: path.read_bytes() for path in journal.parent.iterdir()} == held
    run("greedy", resume=False, force=True)
    assert list(load_results(journal.parent).summary) == ["greedy"]
    assert (journal.parent / ".lock").read_text() == "mine"


@dataclass(slots=True)
class Slotted:
    high: float

    def __call__(self, problem):
        return scaled(problem, high=self.high)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (Slotted(1), Slotted(0.5)),
        (partial(scaled, low=0.5), partial(scaled, high=0.5)),
        (scaled, lambda problem: 1 / 0),
    ],
)
def test_an_allocator_that_answers_otherwise_is_refused(run, journal, before, after):
    run({"x": before})
    stored = journal.read_bytes()
    with pytest.raises(ValueError, match=r"the RE of x was .* and is now"):
        run({"x": after})
    assert journal.read_bytes() == stored


def test_a_change_in_a_file_or_its_imports_is_refused_unless_the_answers_stay(run, write):
    code = "import numpy as np, config\none = lambda p: np.full((3, 12), config.W)\ntwo = lambda p: one(p) / 2\n"
    write("a.py", code)
    write("config.py", "W = 1e-3")
    run({"x": "a.py:one"})
    write("a.py", f"{code}# A comment.")
    run({"x": "a.py:one"})
    with pytest.raises(ValueError, match="other allocators"):
        run({"x": "a.py:two"})
    write("config.py", "W = 1e-4")
    with pytest.raises(ValueError, match="other allocators"):
        run({"x": "a.py:one"})


def test_after_an_edit_a_change_on_one_problem_in_48_is_found(run, small, write):
    problems = small(drops=24)
    code = "import numpy as np\nf = lambda p: np.full((3, 12), 1e-4 if p.omega.max() == {!r} else 1e-3)"
    write("a.py", code.format(-1))
    run({"x": "a.py:f"}, problems=problems)
    write("a.py", code.format(float(problems[4].problem.omega.max())))
    with pytest.raises(ValueError, match="other allocators: on problem 4"):
        run({"x": "a.py:f"}, problems=problems)


def test_an_entry_with_its_own_generator_is_scored_afresh_as_in_a_new_run(run, write, scores):
    write("a.py", "import numpy as np\nrng = np.random.default_rng(0)\nf = lambda p: rng.random((3, 12)) / 400")
    uninterrupted = scores(run("a.py:f"))
    assert scores(run("a.py:f")) == uninterrupted


def stop_after(count):
    return lambda done, total: done >= count and signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("source", [np.random.default_rng(0), np.random], ids=["own", "global"])
def test_an_entry_that_does_not_repeat_its_answers_is_scored_afresh(run, journal, capsys, source):
    def entries(level):
        return {"rival": scaled, "noisy": lambda problem: level * scaled(problem) * source.uniform(0.8, 1, (3, 12))}

    first = run(entries(1)).by_allocator
    with pytest.raises(KeyboardInterrupt):
        run(entries(0.9), progress=stop_after(4))
    assert "noisy does not repeat" in capsys.readouterr().err
    with pytest.raises(ValueError, match="finished 4 of 8"):  # Never a mixture of the two.
        load_results(journal.parent)
    last = run(entries(0.5))
    assert all(row.transmit_power_w < 0.5 * 10 ** (row.p_max_dbm / 10 - 3) for row in last.by_allocator["noisy"])
    assert [row.seconds for row in last.by_allocator["rival"]] == [row.seconds for row in first["rival"]]
    assert load_results(journal.parent).rows == last.rows


def test_random_starts_that_now_end_in_another_optimum_are_scored_afresh(run):
    def near(level):
        return {"x": lambda problem: level * scaled(problem) * np.random.default_rng().uniform(1 - 1e-8, 1)}

    run(near(1))
    assert run(near(0.5)).rows[0].transmit_power_w == pytest.approx(0.05)


def test_a_failed_problem_is_run_again(run, scores, small):
    calls = iter(range(1000))

    def flaky(problem):
        if next(calls) == 2:
            raise MemoryError
        return scaled(problem)

    with pytest.raises(KeyboardInterrupt):
        run(flaky, progress=stop_after(4))
    resumed = run(flaky)
    assert (scores(resumed), resumed.tracebacks) == (scores(benchmark(flaky, small(drops=4))), {})


def test_a_journal_is_read_by_the_names_of_its_columns(run, journal):
    def broken(problem):
        raise KeyError("lost")

    results = run([scaled, broken])
    header, tracebacks, *problems = map(json.loads, journal.read_text().splitlines())
    header["columns"] = ["later", *reversed(header["columns"])]
    lines = [header, tracebacks, *([[1, *reversed(row)] for row in rows] for rows in problems)]
    journal.write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    loaded = load_results(journal.parent)
    assert (loaded.rows, loaded.tracebacks) == (results.rows, results.tracebacks)
    assert "KeyError: 'lost'" in results.tracebacks["broken"]
    journal.write_text(f"{json.dumps(header)}\n[[1]]\n")
    with pytest.raises(ValueError, match="damaged on line 2"):
        run([scaled, broken])
    journal.write_text(json.dumps(header | {"format_version": 5}))
    with pytest.raises(ValueError, match="newer remimo"):
        load_results(journal.parent)


def test_two_runs_cannot_write_to_one_folder(run, journal):
    with claimed(journal.parent, [], False, False), pytest.raises(ValueError, match="another run is writing"):
        run(scaled)
    assert run(scaled).rows


def test_without_flock_the_lock_of_a_killed_run_is_named_so_that_it_can_be_deleted(run, journal, monkeypatch):
    run(scaled)
    monkeypatch.setattr("remimo_baselines.evaluation.storage.locking.FileLock", filelock.SoftFileLock)
    (journal.parent / ".remimo-run.lock").write_text("4242\nanother-node\n")
    with pytest.raises(ValueError, match="If that run has been killed, delete ") as refusal:
        run(scaled)
    Path(str(refusal.value).partition("delete ")[2]).unlink()
    assert run(scaled).rows


def test_a_default_run_resumes_with_the_entries_that_it_began_with(run, small, journal):
    run(["greedy", "x=random:seed=1,random:seed=2"])
    keep_lines(journal, 3)
    assert sorted(run().summary) == ["greedy", "x"]
