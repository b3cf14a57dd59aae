"""`sample-average`: the paper's Monte Carlo comparison, which optimises sampled rates in place of the DE."""

import math
from dataclasses import dataclass

import numpy as np

from remimo_baselines.allocators.solvers.ascent import kkt_residual
from remimo_baselines.allocators.solvers.solution import Solution, Solver
from remimo_baselines.allocators.solvers.starts import uniform
from remimo_env import Problem
from remimo_env.model.checks import check_count
from remimo_env.model.de import sum_of_others
from remimo_env.model.monte_carlo import draw_fading
from remimo_env.model.objective import break_even, re_per_nat
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import ComplexArray, FloatArray

# All samples are held in memory. They take 1 GB at this limit.
_MAX_SAMPLED_ENTRIES = 2**26
# The total power is searched down to this part of the budget.
_LEAST_SHARE = math.exp(-30)
# This tolerance is far below the sampling error of the objective.
_RELATIVE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class SampleAverage(Solver):
    """Maximise the RE over fixed fading samples, with mean interference, by L-BFGS-B from uniform power.

    The history and the KKT residual are those of the sampled RE.

    Args:
        samples: Channel draws per user.
        seed: Seed of the draws. They are independent of `monte_carlo`'s at the same seed.
        max_iterations: Limit on the iterations of L-BFGS-B.
    """

    samples: int = 200
    seed: int = 0
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        check_count("samples", self.samples)
        check_count("seed", self.seed, least=0)
        check_count("max_iterations", self.max_iterations)

    def solve(self, problem: Problem) -> Solution:
        """Optimise the amplitudes and the logarithm of the total power, so that only the last variable has bounds."""
        from scipy.optimize import OptimizeResult, minimize

        gain, _ = kernel_inputs(problem)
        check_count("samples times the entries of omega", self.samples * gain.size, limit=_MAX_SAMPLED_ENTRIES)
        start = uniform(problem, problem.omega)
        if not start.any():
            return Solution(start, np.zeros(1), True, 0.0)
        rng = np.random.default_rng(self.seed)
        fading = [draw_fading(rng, user, self.samples) for user in gain]
        history = [_sampled_re(problem, fading, start)[0]]

        def allocation(x: FloatArray) -> FloatArray:
            """Return the watts for `x`: the amplitudes, followed by the logarithm of the share of the budget."""
            amplitudes = x[:-1]
            total_w = problem.p_max_w * math.exp(x[-1])
            return (total_w / (amplitudes @ amplitudes) * amplitudes**2).reshape(start.shape)

        def loss(x: FloatArray) -> tuple[float, FloatArray]:
            """Return minus the RE, relative to the RE at the start, and its gradient with respect to `x`."""
            amplitudes = x[:-1]
            power = allocation(x)
            value, slope = _sampled_re(problem, fading, power)
            along_total = np.vdot(slope, power)
            along_amplitudes = 2 * amplitudes * (power.sum() * slope.ravel() - along_total) / (amplitudes @ amplitudes)
            return -value / history[0], -np.append(along_amplitudes, along_total) / history[0]

        def record(intermediate_result: OptimizeResult) -> None:
            history.append(-intermediate_result.fun * history[0])

        uniform_amplitudes = np.full(start.size, start.size**-0.5)
        result = minimize(
            loss,
            np.append(uniform_amplitudes, 0),
            jac=True,
            method="L-BFGS-B",
            bounds=[(None, None)] * start.size + [(math.log(_LEAST_SHARE), 0)],
            callback=record,
            options={"ftol": _RELATIVE_TOLERANCE, "maxiter": self.max_iterations},
        )
        power = allocation(result.x)
        value, slope = _sampled_re(problem, fading, power)
        return Solution(power, np.array(history), result.success, kkt_residual(power, slope, value, problem.p_max_w))


def _sampled_re(problem: Problem, fading: list[ComplexArray], power: FloatArray) -> tuple[float, FloatArray]:
    """Return the RE averaged over each user's (samples, N, M) fading, and its gradient."""
    gain, objective = kernel_inputs(problem)
    others = sum_of_others(power)
    nats = 0.0
    benefit = np.empty_like(power)
    harm = np.empty_like(power)
    for k, (channel, weight) in enumerate(zip(fading, objective.user_weights, strict=True)):
        kappa = 1 + gain[k] @ others[k]
        covariance = np.diag(kappa) + (channel * power[k]) @ channel.conj().swapaxes(1, 2)
        inverse = np.linalg.inv(covariance)
        nats += weight * np.linalg.slogdet(covariance / kappa)[1].mean()
        # Viewed as floats, real and imaginary parts alternate. Each pair of sums adds up to one beam's hᴴ·inverse·h.
        parts = np.einsum("snm,snm->m", channel.view(float), (inverse @ channel).view(float))
        benefit[k] = weight * (parts[::2] + parts[1::2]) / len(channel)
        mean_inverse_diagonal = np.einsum("snn->n", inverse).real / len(channel)
        harm[k] = weight * (1 / kappa - mean_inverse_diagonal) @ gain[k]
    per_nat = re_per_nat(objective, power.sum())
    level = break_even(objective, power.sum(), nats)
    return per_nat * nats, per_nat * (benefit - sum_of_others(harm) - level)
