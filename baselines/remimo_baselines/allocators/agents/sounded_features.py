"""What `reinforce-sounded` sees: `filter`'s estimate of Ω, and what says how far that can be trusted."""

from collections.abc import Sequence

import numpy as np

from remimo_baselines.allocators.agents.features import WEIGHTED_FEATURES, View, bounded_log, extended, weighted_view
from remimo_baselines.allocators.estimators.bayes import filter_gains
from remimo_baselines.allocators.estimators.evidence import Evidence, estimate, evidence_of
from remimo_env import Problem

SOUNDED_FEATURES = (WEIGHTED_FEATURES[0] + 3, WEIGHTED_FEATURES[1] + 2)
# Exact statistics are shown as a measurement with this many samples, whose floor is this part of the mean gain.
_EXACT_SAMPLES = 1e4
_EXACT_FLOOR = 1e-6


def sounded_view(problems: Sequence[Problem], evidence: Sequence[Evidence | None]) -> View:
    """Describe problems of one size. The DE is not evaluated."""
    known = [each or _exact(problem) for problem, each in zip(problems, evidence, strict=True)]
    # The users of all problems are estimated together, as if they were one problem's.
    measured = np.concatenate([each.measured for each in known])
    samples = np.concatenate([each.samples for each in known])
    unit = np.concatenate([each.unit for each in known])
    users = Evidence(measured, samples, unit, problems[0].panel)
    shape = (len(problems), problems[0].users)
    omega = estimate(filter_gains, users).reshape(*shape, *users.measured.shape[1:])
    for b, problem in enumerate(problems):
        if evidence[b] is None:
            omega[b] = problem.omega
    noise_w = np.reshape([problem.noise_w for problem in problems], (-1, 1, 1, 1))
    seen = weighted_view(problems, (omega / noise_w).astype(np.float32))

    over_floor = (omega.mean(axis=2) / users.unit.reshape(*shape, 1)).astype(np.float32)
    measured = users.measured.mean(axis=1).reshape(over_floor.shape).astype(np.float32)
    neighbours = (np.roll(over_floor, 1, axis=2) + np.roll(over_floor, -1, axis=2)) / 2
    entries = {
        "estimate over the floor": bounded_log(over_floor, 6),
        "measured over expected": 3 * bounded_log(measured / (1 + over_floor), 2),
        "neighbours over the estimate": 3 * bounded_log((neighbours + 1e-3) / (over_floor + 1e-3), 3),
    }
    per_user = {
        "mean estimate over the floor": bounded_log(over_floor.mean(axis=2, keepdims=True), 6),
        "samples": bounded_log(users.samples.reshape(*shape, 1).astype(np.float32), 5),
    }
    return extended(seen, entries.values(), per_user.values())


def _exact(problem: Problem) -> Evidence:
    """Present a problem's exact statistics as a very good measurement."""
    floor = _EXACT_FLOOR * float(problem.omega.mean())
    if floor == 0:
        floor = problem.noise_w
    return evidence_of(problem.omega + floor, floor, _EXACT_SAMPLES)
