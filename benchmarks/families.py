"""Families of problems on which a local solver can end far from the optimum, and an independent search on them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from remimo_baselines import problem_set
from remimo_env import Problem, evaluate, re_gradient
from remimo_env.model.units import FloatArray, dbm_to_w

COUNT = 56
RESTARTS = 4
Change = Callable[[Problem, np.random.Generator], Problem]


def hard_families(seed: int = 0, ground: str = "held-out") -> dict[str, list[Problem]]:
    """Return each family's problems. To tune a solver, take another seed and the training ground."""
    drawn = partial(_drawn, seed)
    munich, paris = (drawn(channels=city, ground=ground, pathloss="distance") for city in ("munich", "paris"))
    plain = drawn()
    half_in_paris = plain[::2] + paris[1::2]
    few_users = drawn(users=1)[::2] + drawn(users=2)[1::2]

    def changed(problems: list[Problem], change: Change) -> list[Problem]:
        rng = np.random.default_rng(seed)
        return [change(problem, rng) for problem in problems]

    return {
        "The default scenario": plain,
        "Users up to 40 dB apart": changed(plain, _spread_gains),
        "The scenario's distance pathloss": drawn(pathloss="distance"),
        "Munich, traced gains": munich,
        "Paris, traced gains": paris,
        "Equal users, and pairs of twins": changed(plain, _copy_users),
        "Weights over two decades": changed(plain, _spread_weights),
        "β = 0, half in Paris": [replace(problem, beta=0) for problem in half_in_paris],
        "β = 10⁶, half in Paris": [replace(problem, beta=1e6) for problem in half_in_paris],
        "4 × 2 × 32, at 50 to 80 dBm": drawn((50, 80), users=4, user_antennas=2, beams=32),
        "One or two users, β of 15 to 30, 60 to 80 dBm": changed(few_users, _far_above_the_circuit),
    }


def _drawn(seed: int, range_dbm: tuple[float, float] = (0, 60), **settings: Any) -> list[Problem]:
    """Return one drop for each problem, at seven budgets in turn."""
    budgets_w = dbm_to_w(np.linspace(*range_dbm, 7))
    cases = problem_set(drops=COUNT, p_max_dbm=30, seed=seed, **settings)
    return [replace(case.problem, p_max_w=budgets_w[case.number % len(budgets_w)]) for case in cases]


def _spread_gains(problem: Problem, rng: np.random.Generator) -> Problem:
    return replace(problem, omega=problem.omega * 10 ** rng.uniform(-2, 2, (problem.users, 1, 1)))


def _spread_weights(problem: Problem, rng: np.random.Generator) -> Problem:
    return replace(problem, user_weights=10 ** rng.uniform(-1, 1, problem.users))


def _copy_users(problem: Problem, rng: np.random.Generator) -> Problem:
    copies = rng.choice([2, problem.users])
    return replace(problem, omega=problem.omega[np.arange(problem.users) // copies])


def _far_above_the_circuit(problem: Problem, rng: np.random.Generator) -> Problem:
    return replace(problem, beta=rng.uniform(15, 30), p_max_w=dbm_to_w(rng.uniform(60, 80)))


def scipy_restarts(problem: Problem) -> FloatArray:
    """Return the best of L-BFGS-B's climbs over amplitudes and ln P, from random users and random total powers."""
    rng = np.random.default_rng(0)
    top = np.log(problem.p_max_w)
    profiles = problem.omega.sum(axis=1) / problem.omega.sum(axis=(1, 2))[:, None]

    def power_of(x: FloatArray) -> FloatArray:
        return (np.exp(x[-1]) * x[:-1] ** 2 / (x[:-1] @ x[:-1])).reshape(profiles.shape)

    def loss(x: FloatArray) -> tuple[float, FloatArray]:
        power = power_of(x)
        re = evaluate(problem, power).re
        slope = re_gradient(problem, power).ravel() / re
        along_total = slope @ power.ravel()
        along_amplitudes = 2 * x[:-1] * (np.exp(x[-1]) * slope - along_total) / (x[:-1] @ x[:-1])
        return -np.log(re), -np.append(along_amplitudes, along_total)

    bounds = [(None, None)] * profiles.size + [(top - 30, top)]
    climbs = []
    for _ in range(RESTARTS):
        amplitudes = (rng.random((problem.users, 1)) ** 4 * profiles).ravel()
        start = np.append(amplitudes / np.linalg.norm(amplitudes), rng.uniform(min(top, 0), top))
        climbs.append(minimize(loss, start, method="L-BFGS-B", jac=True, bounds=bounds, options={"maxiter": 150}))
    return power_of(min(climbs, key=lambda climb: climb.fun).x)
