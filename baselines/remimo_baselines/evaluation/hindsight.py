"""A plan in hindsight: it knows the true Ω of a whole episode. It shows how much is left to gain, and is no bound."""

from dataclasses import replace

import numpy as np

from remimo_baselines.allocators.planning.scheduling import plain_objective
from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.evaluation.problems.cases import Case
from remimo_env import Problem, evaluate
from remimo_env.model.fairness import utility
from remimo_env.model.units import FloatArray

_SWEEPS = 12


def plan_in_hindsight(case: Case) -> list[FloatArray]:
    """Return each step's (K, M) watts.

    The first plan follows the environment's weights. Then each step in turn is solved again, with weights from the
    users' totals over the whole episode, and the new answer is kept if the fair RE rises.
    """
    plan = _Plan(case)
    rng = np.random.default_rng(case.number)
    for _ in range(_SWEEPS):
        for step in rng.permutation(len(plan.problems)):
            # Other weights may give this step to other users, so only a part of its own rates counts as given.
            totals = plan.rates.sum(axis=0) - rng.uniform(0, 1) * plan.rates[step]
            weighted = replace(plan.problems[step], user_weights=1 / (1 + totals))
            plan.keep_if_better(step, Fast(starts=2)(weighted))
            plan.keep_if_better(step, Fast()(weighted, plan.powers_w[step]))
    return plan.powers_w


class _Plan:
    """An allocation for each step of an episode, with its rates."""

    def __init__(self, case: Case) -> None:
        episode = case.start()
        self.problems: list[Problem] = []
        self.powers_w: list[FloatArray] = []
        rates = []
        for _ in range(episode.steps):
            self.problems.append(episode.true_problem)
            self.powers_w.append(Fast(starts=2)(episode.true_problem))
            _, metrics = episode.step(self.powers_w[-1])
            rates.append(metrics.rates)
        self.rates = np.array(rates)
        self._totals_w = np.sum(self.powers_w, axis=(1, 2))

    def keep_if_better(self, step: int, power_w: FloatArray) -> None:
        rates = self.rates.copy()
        totals_w = self._totals_w.copy()
        rates[step] = evaluate(self.problems[step], power_w).rates
        totals_w[step] = power_w.sum()
        if self._utility(rates, totals_w) > self._utility(self.rates, self._totals_w):
            self.powers_w[step] = power_w
            self.rates = rates
            self._totals_w = totals_w

    def _utility(self, rates: FloatArray, totals_w: FloatArray) -> float:
        return utility(plain_objective(self.problems[0]), np.log1p(rates.sum(axis=0)).mean(), totals_w.mean())
