"""An allocation in any precision is scored, and gains nothing by rounding over the budget."""

import numpy as np
import pytest

from remimo_baselines import benchmark, problem_set
from remimo_env import evaluate, evaluate_batch

torch = pytest.importorskip("torch")
TYPES = ["float64", "float32", "float16", "bfloat16"]


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("sizes", "dbm"), [((2, 1, 4), 45), ((8, 1, 128), -10), ((64, 1, 512), 30)])
def test_a_softmax_over_the_budget_scores_as_the_same_shares_of_it(pose, dtype, sizes, dbm):
    from remimo_baselines.rl import differentiable_re

    problem = pose(dbm=dbm, sizes=sizes)
    logits = torch.randn(12, sizes[0] * sizes[2], generator=torch.Generator().manual_seed(0))
    power_w = ((4 * logits).to(getattr(torch, dtype)).softmax(1) * problem.p_max_w).reshape(12, sizes[0], sizes[2])
    exact_w = power_w.double().numpy()
    exact_w = exact_w * np.minimum(1, problem.p_max_w / exact_w.sum(axis=(1, 2), keepdims=True))
    expected = pytest.approx(evaluate_batch(problem, exact_w).re, rel=3e-6)
    assert evaluate_batch(problem, power_w).re == expected
    assert evaluate_batch(problem, list(power_w)).re == expected
    assert [evaluate(problem, each).re for each in power_w] == expected
    assert [evaluate(problem, list(each)).re for each in power_w] == expected
    assert differentiable_re(problem, power_w).double().numpy() == pytest.approx(expected.expected, rel=1e-2)


@pytest.mark.parametrize(("dtype", "excess"), list(zip(TYPES, (1e-5, 1e-4, 1e-2, 5e-2), strict=True)))
def test_more_than_rounding_is_refused(pose, dtype, excess):
    problem = pose(dbm=30)
    power_w = torch.full((8, 128), (1 + excess) / 1024, dtype=getattr(torch, dtype))
    with pytest.raises(ValueError, match="over the budget of 1 W"):
        evaluate(problem, power_w)


@pytest.mark.parametrize(("dtype", "excess"), list(zip(TYPES, (1e-6, 1e-6, 2e-3, 1e-2), strict=True)))
def test_no_entry_gains_by_the_slack_of_its_type(dtype, excess):
    def over(problem):
        return torch.full((2, 8), (1 + excess) / 16, dtype=getattr(torch, dtype), requires_grad=True)

    class Batched:
        def allocate_batch(self, problems):
            return torch.stack([over(problem) for problem in problems])

    problems = problem_set(users=2, beams=8, drops=1, p_max_dbm=30)
    at_the_budget = evaluate(problems[0].problem, np.full((2, 8), 1 / 16)).re
    assert [row.re for row in benchmark([over, Batched()], problems).rows] == pytest.approx([at_the_budget] * 2, 1e-12)
