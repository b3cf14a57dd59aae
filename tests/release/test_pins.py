"""Release 1.0.0, as `record.py` stored it. If these fail, mend the code, never the data."""

import csv
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import questions
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from remimo_baselines import benchmark, load_agent, problem_set
from remimo_baselines.cli.app import main
from remimo_env import Problem, evaluate, load_omega

RELEASE = Path(__file__).parent.parent / "data" / "release-1.0.0"
ROUNDING = questions.ROUNDING


@pytest.mark.parametrize("name", questions.VALUES)
def test_a_value_is_the_releases(pinned, name):
    assert_allclose(questions.VALUES[name](), pinned[name], rtol=ROUNDING, atol=0 if name.startswith("omega") else 1e-5)


@pytest.mark.parametrize("name", questions.AGENTS)
def test_a_stored_agent_answers_as_it_did(pinned, name):
    assert_allclose(
        questions.answers(load_agent(RELEASE / name)), pinned[f"agent/{name}"], rtol=10 * ROUNDING, atol=1e-5
    )


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv"])
def test_a_channel_file_opens_and_gives_the_stored_allocation(in_a_copy, suffix):
    with np.load("channels.npz") as channels, np.load("allocation.npz") as allocation:
        omega, stored = channels["omega"], dict(allocation)
    assert_array_equal(load_omega(f"channels.{suffix}"), omega)
    assert_allclose(evaluate(Problem(omega[0], 10), stored["power_w"]).rates, stored["rates"], rtol=1e-9)
    assert main(f"solve --channels channels.{suffix} -a mm --out again.{suffix}".split()) == 0
    if suffix == "csv":
        old, new = (np.genfromtxt(f"{name}.csv", delimiter=",", names=True) for name in ("allocation", "again"))
        names = old.dtype.names
    else:
        read = loadmat if suffix == "mat" else lambda name: dict(np.load(name))
        old, new, names = read(f"allocation.{suffix}"), read(f"again.{suffix}"), stored
    for name in set(names) - {"remimo_allocation", "format_version"}:
        assert_allclose(new[name], old[name], rtol=1e-3, atol=1e-6)


def test_an_interrupted_run_resumes_to_its_stored_results(in_a_copy):
    def rows():
        return list(csv.DictReader(Path("results/problems.csv").read_text().splitlines()))

    stored, journal = rows(), Path("results/journal.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:4]))
    assert main([*questions.BENCH.split(), "--resume"]) == 0
    assert rows()[0]["seconds"] == stored[0]["seconds"]
    for old, new in zip(stored, rows(), strict=True):
        assert old["allocator"] == new["allocator"]
        assert_allclose(float(new["share_of_mm"]), float(old["share_of_mm"]), rtol=ROUNDING)


@pytest.mark.parametrize("kind", ["neural", "ppo", "compact-ppo"])
def test_a_checkpoint_resumes(in_a_copy, capsys, kind):
    pytest.importorskip("stable_baselines3")
    steps = questions.TRAINED_STEPS[kind]
    stored = np.loadtxt(f"{kind}/curve.csv", delimiter=",", skiprows=1)
    command = f"train {'reinforce' if kind == 'ppo' else kind} {questions.SMALL_FLAGS}"
    assert main(f"{command} --steps {steps + 1} --out {kind} --resume --json".split()) == 0
    curve = json.loads(capsys.readouterr().out)["curve"]
    assert [point["share_of_mm"] for point in curve[:-1]] == stored[:, 2].tolist()
    assert curve[-1]["steps"] > steps
    assert curve[-1]["share_of_mm"] == pytest.approx(stored[-1, 2], abs=0.1 if kind == "compact-ppo" else 0.01)


@pytest.mark.parametrize("name", ["mlp", "equivariant"])
def test_a_saved_model_acts_as_it_did_and_trains_on(pinned, name):
    ppo = pytest.importorskip("stable_baselines3").PPO
    assert_allclose(questions.model_actions(RELEASE / f"{name}.zip"), pinned[f"model/{name}"], atol=ROUNDING)
    model = ppo.load(RELEASE / f"{name}.zip", gymnasium.make("ReMimo-v0", **questions.SMALL), device="cpu").learn(32)
    (summary,) = benchmark(model, problem_set(drops=1, **questions.SMALL)).summary.values()
    assert summary["failures"] == 0 < summary["re"]
