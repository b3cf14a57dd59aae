from itertools import product

import numpy as np

from remimo_baselines import make_allocator, problem_set
from remimo_baselines.evaluation.hindsight import _Plan, plan_in_hindsight
from remimo_baselines.evaluation.running.playing import achieved_re


def replayed(powers_w, case):
    steps = iter(powers_w)
    return achieved_re(lambda problem: next(steps), case)


def test_it_finds_the_best_turns_of_two_users_on_one_beam():
    # User 1 is in a shadow at first. The environment's weights serve it there, and so waste a step.
    gains_db = [[-100, -118], [-100, -118], [-115, -100], [-115, -100]]
    tracks = 10 ** (np.array(gains_db) / 10).reshape(1, 4, 2, 1, 1)
    (case,) = problem_set(tracks, pilot_dbm=None, p_max_dbm=20)
    turns = [[0.1 * np.eye(2)[user, :, None] for user in users] for users in product(range(2), repeat=4)]
    best = max(replayed(powers_w, case) for powers_w in turns)
    assert replayed(plan_in_hindsight(case), case) >= 0.999 * best
    assert best > 1.05 * achieved_re(make_allocator("fast", starts=2), case)


def test_a_change_is_kept_exactly_if_the_episode_scores_higher():
    # The budget is far above what pays, so more power always brings more rate, but often less fair RE.
    (case,) = problem_set(users=2, user_antennas=1, beams=4, steps=3, drops=1, pilot_dbm=None, p_max_dbm=50, beta=0)
    plan = _Plan(case)
    kept = []
    for step, factor in product(range(3), [5, 0.1, *[1.2] * 8, *[0.8] * 8]):
        candidate = [power_w * (factor if each == step else 1) for each, power_w in enumerate(plan.powers_w)]
        is_better = replayed(candidate, case) > replayed(plan.powers_w, case)
        plan.keep_if_better(step, candidate[step])
        kept.append(plan.powers_w[step] is candidate[step])
        assert kept[-1] == is_better
    assert any(kept) and not all(kept)
