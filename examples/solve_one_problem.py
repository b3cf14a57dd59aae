"""Solve one problem with the paper's algorithm, and check the result by Monte Carlo. It takes seconds."""

from remimo_baselines import make_allocator
from remimo_env import Problem, covariances, draw_omega, evaluate, monte_carlo

problem = Problem(draw_omega("suburban-macro", seed=0), p_max_w=10.0)
solution = make_allocator("mm").solve(problem)
metrics = evaluate(problem, solution.power_w)

print(f"converged: {solution.converged}, after {solution.iterations} steps")
print(f"RE {metrics.re:.4f} by the DE, {monte_carlo(problem, solution.power_w).re:.4f} by Monte Carlo")
print(f"{metrics.transmit_power_w:.2f} W used; rates {metrics.rates.round(1)}")
print(f"transmit covariances of shape {covariances(solution.power_w).shape}")
