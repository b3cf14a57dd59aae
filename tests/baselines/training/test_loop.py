import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from remimo_baselines import load_agent
from remimo_baselines.allocators.agents.files import read_agent
from remimo_baselines.allocators.agents.kinds import COMMANDS, KINDS
from remimo_env import Problem, draw_omega, evaluate

pytest.importorskip("stable_baselines3")
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from remimo_baselines.training.differentiable import differentiable_re
from remimo_baselines.training.loop import train
from remimo_baselines.training.runs import Recipe
from remimo_baselines.training.tasks import environment_task, split
from remimo_baselines.training.validation import Validation

SMALL = {"users": 4, "user_antennas": 2, "beams": 24}
STEPS = {"neural": 160, "ppo": 20_480, "compact-ppo": 4096, "compact-sac": 600, "sb3-ppo": 4096}
STEPS |= {"denoiser": 400, "ppo-sounded": 20_480, "ppo-tracking": 20_480}
EXACT, SOUNDED = environment_task(**SMALL), environment_task(**SMALL, pilot_dbm=15)
TASKS = {"denoiser": SOUNDED, "ppo-sounded": SOUNDED}
TASKS |= {"ppo-tracking": environment_task(**SMALL, steps=4, discount=0.5, memory=True)}


def test_each_trainable_kind_has_a_run_that_must_improve_it():
    # The planner's run is in test_planning.py.
    assert {KINDS[kind].command for kind in STEPS} | {"planner"} == set(COMMANDS)


def interrupt_at(steps):
    return lambda progress: progress.steps >= steps and signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("kind", STEPS)
def test_training_raises_the_score_across_an_interruption(tmp_path, pose, kind):
    recipe, task = Recipe(KINDS[kind].command, 0, STEPS[kind], None, SMALL), TASKS.get(kind, EXACT)
    with pytest.raises(KeyboardInterrupt):
        train(recipe, task, tmp_path, watch=interrupt_at(STEPS[kind] // 2))
    stopped, seen = read_agent(tmp_path / "checkpoint.npz")[0]["progress"], []
    progress = train(recipe, task, tmp_path, resume=True, watch=lambda progress: seen.append(progress.steps))
    (_, _, untrained), *_, (steps, _, trained) = progress.curve
    assert STEPS[kind] // 2 <= stopped["steps"] == seen[0] < steps == STEPS[kind]
    assert trained > untrained + (
        0 if kind == "neural" else 0.01
    )  # Its untrained steps nearly solve so small a problem.
    assert evaluate(pose(), load_agent(tmp_path)(pose())).re > 0
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/share_of_mm")
    assert logged[-1].value == pytest.approx(trained)


@pytest.mark.parametrize(("kind", "steps"), [("neural", 32), ("sb3-ppo", 1024)])
def test_a_resumed_run_is_the_uninterrupted_one(tmp_path, monkeypatch, kind, steps):
    monkeypatch.setattr("remimo_baselines.training.validation._PROBLEMS", 4)
    recipe = Recipe(kind, 0, steps, None, SMALL)
    train(recipe, EXACT, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        train(recipe, EXACT, tmp_path / "halves", watch=interrupt_at(steps // 2))
    with pytest.raises(ValueError, match="add --resume"):
        train(recipe, EXACT, tmp_path / "halves")
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        train(replace(recipe, seed=1), EXACT, tmp_path / "halves", resume=True)
    train(recipe, EXACT, tmp_path / "halves", resume=True)
    (_, whole), (_, halves) = (read_agent(tmp_path / name / "checkpoint.npz") for name in ("whole", "halves"))
    for name in whole:
        assert_array_equal(whole[name], halves[name])


def test_a_users_drops_are_split_before_training():
    drops = np.array([draw_omega(users=2, beams=8, seed=seed) for seed in range(20)])
    training, held_out = split(environment_task(channels=drops))
    assert_array_equal(training.settings.source.tracks[:, 0], drops[:18])
    assert_array_equal(held_out.settings.source.tracks[:, 0], drops[18:])


def test_no_update_meets_a_held_out_drop_even_after_resuming(tmp_path, monkeypatch):
    drops, met = np.array([draw_omega(users=2, beams=8, seed=seed) for seed in range(3)]), set()

    def watched(problems, power_w):
        met.update(problem.omega.tobytes() for problem in problems)
        return differentiable_re(problems, power_w)

    monkeypatch.setattr("remimo_baselines.training.learners.unrolled.differentiable_re", watched)
    monkeypatch.setattr("remimo_baselines.training.validation._PROBLEMS", 2)
    for steps, resume in (24, False), (48, True):
        train(Recipe("neural", 0, steps, None, {}), environment_task(channels=drops), tmp_path, resume)
    assert met == {drop.tobytes() for drop in drops[:2]}


def test_a_pools_users_are_split_before_training():
    pool = draw_omega(users=30, beams=8, seed=0)[:, None]
    training, held_out = split(environment_task(channels=pool, users=4))
    assert_array_equal(training.settings.source.tracks[:, 0], pool[:26])
    assert_array_equal(held_out.settings.source.tracks[:, 0], pool[26:])
    with pytest.raises(ValueError, match="at least 32 users"):
        split(environment_task(channels=pool, users=16))


def test_training_goes_on_while_a_viewer_holds_the_curve_open(tmp_path, monkeypatch):
    def replace_as_windows_does(self, target):
        if target.name == "curve.csv":
            raise PermissionError(13, "Access is denied")
        return os.replace(self, target)

    monkeypatch.setattr(Path, "replace", replace_as_windows_does)
    with pytest.warns(UserWarning, match="open in another program"):
        assert train(Recipe("reinforce", 0, 1024, None, SMALL), EXACT, tmp_path).steps == 1024


def test_the_agent_file_holds_the_weights_that_validated_best(tmp_path, monkeypatch):
    shares, answers, problem = iter([0.5, 0.9]), [], Problem(draw_omega(users=4, beams=24, seed=0), 1)
    monkeypatch.setattr(Validation, "score", lambda self, agent: answers.append(agent(problem)) or next(shares, 0.7))
    train(Recipe("reinforce", 0, 2048, None, SMALL), EXACT, tmp_path)
    kept = [np.array_equal(load_agent(tmp_path)(problem), each) for each in answers]
    assert len(kept) > 2 and np.flatnonzero(kept).tolist() == [1]


def test_a_resumed_run_beats_its_kept_agent_even_if_mm_has_become_better(tmp_path, monkeypatch):
    monkeypatch.setattr("remimo_baselines.training.validation._PROBLEMS", 8)
    recipe, score = Recipe("reinforce", 0, 1, None, SMALL), Validation.score
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Validation, "score", lambda *arguments: 2 * score(*arguments))
        stopped = train(recipe, EXACT, tmp_path).steps
    train(replace(recipe, steps=8192), EXACT, tmp_path, resume=True)
    assert read_agent(tmp_path / "agent.npz")[0]["progress"]["steps"] > stopped


def test_a_resumed_agent_keeps_its_origin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = Recipe("reinforce", 0, 1, None, SMALL, "the first command", "reinforce")
    train(first, EXACT, Path("reinforce"))
    train(replace(first, steps=1025, start=None, command=""), EXACT, Path("reinforce"), resume=True)
    with pytest.warns(UserWarning, match="not from neural"):
        train(replace(first, steps=2049, start="neural"), EXACT, Path("reinforce"), resume=True)
    header = read_agent(Path("reinforce/checkpoint.npz"))[0]
    assert (header["start"], header["command"], header["steps"]) == ("reinforce", "the first command", 2049)
    with pytest.raises(ValueError, match=r"seed was 0 and is now 1.* began with: the first command"):
        train(replace(first, seed=1), EXACT, Path("reinforce"), resume=True)
    with pytest.warns(UserWarning, match="nothing is left to train"):
        train(first, EXACT, Path("reinforce"), resume=True)
    with pytest.raises(ValueError, match=r"\./reinforce for yours, or builtin:reinforce"):
        train(first, EXACT, Path("other"))


def test_a_run_can_start_from_a_shipped_agent_of_its_kind(tmp_path):
    progress = train(Recipe("reinforce", 0, 1, None, SMALL, start="reinforce"), EXACT, tmp_path)
    assert progress.curve[0][2] > 0.9
    with pytest.raises(ValueError, match="cannot start from neural"):
        train(Recipe("reinforce", 0, 1, None, SMALL, start="neural"), EXACT, tmp_path / "other")


def test_an_agent_says_which_channels_it_and_its_start_have_learned_from(tmp_path, monkeypatch):
    monkeypatch.setattr("remimo_baselines.training.validation._PROBLEMS", 2)
    train(Recipe("neural", 0, 1, None, {"channels": "one"}, start="neural"), EXACT, tmp_path / "first")
    assert load_agent(tmp_path / "first").trained_on == ("one",)
    second = Recipe("neural", 0, 1, None, {"channels": "two"}, start=str(tmp_path / "first"))
    train(second, EXACT, tmp_path / "second")
    train(replace(second, steps=16, start=None), EXACT, tmp_path / "second", resume=True)
    assert load_agent(tmp_path / "second" / "checkpoint.npz").trained_on == ("one", "two")


@pytest.mark.parametrize("resume", [False, True])
def test_a_second_run_into_the_same_folder_is_refused(tmp_path, resume):
    recipe, refusals = Recipe("neural", 0, 8, None, SMALL), []

    def start_another(progress):
        with pytest.raises(ValueError, match="another run is writing") as refusal:
            train(replace(recipe, seed=1), EXACT, tmp_path, resume)
        refusals.append(refusal)

    train(recipe, EXACT, tmp_path, watch=start_another)
    assert refusals and read_agent(tmp_path / "agent.npz")[0]["seed"] == 0


def test_validation_meets_only_the_held_out_drop(tmp_path, monkeypatch):
    drops, met = np.array([draw_omega(users=2, beams=8, seed=seed) for seed in range(3)]), set()

    def watched(allocator, case, sees_truth=False):
        met.add(case.problem.omega.tobytes())
        return 1.0

    monkeypatch.setattr("remimo_baselines.training.validation.achieved_re", watched)
    train(Recipe("neural", 0, 8, None, {}), environment_task(channels=drops), tmp_path)
    assert met == {drops[2].tobytes()}
