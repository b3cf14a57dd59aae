from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.figures.warm_starts import solve_with_warm_starts
from remimo_env import evaluate


def test_a_sweep_mends_an_ee_that_falls_with_the_budget_from_cold_starts(pose):
    solver, fell = MM("ee"), 0
    for seed in range(4):
        problems = [pose(seed, dbm, sizes=(8, 2, 16)) for dbm in (30, 40, 50, 60)]
        powers_w = solve_with_warm_starts({(index,): (solver, problem) for index, problem in enumerate(problems)})
        cold = [evaluate(problem, solver(problem)).ee for problem in problems]
        warm = [evaluate(problem, powers_w[index,]).ee for index, problem in enumerate(problems)]
        assert all(mended >= plain for mended, plain in zip(warm, cold, strict=True))
        assert warm[-1] >= (1 - 1e-4) * max(warm)
        fell += cold[-1] < (1 - 1e-3) * max(cold)
    assert fell > 0
