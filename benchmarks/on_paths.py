"""Measure how far the paper's model is from traced paths, and put that into docs/sites.md. It needs torch."""

import numpy as np
import torch
from publishing import publish_all

from remimo_baselines import make_allocator, problem_set
from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.output.tables import Table
from remimo_env import Panel, evaluate
from remimo_env.model.monte_carlo import draw_phases
from remimo_env.model.objective import re_per_nat
from remimo_env.model.problem import kernel_inputs

PANELS = {"Line of 128": Panel(1, 128, element="sector"), "64T64R": None}
DROPS = 18
STREAMS = 12
STEPS = 200
FADES = 24
SCORING_FADES = 1000


def fades(case: Case, rng: np.random.Generator, count: int, paths: list[np.ndarray]) -> torch.Tensor:
    """Draw (count, K, N, M) channels in the beams, over the noise."""
    channels = np.stack([draw_phases(rng, each, count) for each in paths], axis=1) / np.sqrt(case.problem.noise_w)
    return torch.from_numpy(channels)


def sampled_re(case: Case, channels: torch.Tensor, precoders: torch.Tensor) -> torch.Tensor:
    """Return the RE of (K, M, streams) precoders, with each fade's own interference."""
    users, beams, streams = precoders.shape
    received = channels @ precoders.permute(1, 0, 2).reshape(beams, -1)
    interfering = received * (1 - torch.eye(users).repeat_interleave(streams, dim=1))[:, None]
    everyone, others = (
        torch.linalg.slogdet(torch.eye(each.shape[2]) + each @ each.mH)[1] for each in (received, interfering)
    )
    total_w = precoders.abs().square().sum()
    return (everyone - others).mean(dim=0).sum() * re_per_nat(kernel_inputs(case.problem)[1], total_w)


def on_beams(amplitudes: torch.Tensor, chosen: torch.Tensor, beams: int) -> torch.Tensor:
    """Return the precoders that send each stream on one beam."""
    return (torch.nn.functional.one_hot(chosen, beams).mT * amplitudes[:, None]).to(torch.complex128)


def tuned(case: Case, paths: list[np.ndarray], power_w: np.ndarray, free: bool) -> torch.Tensor:
    """Climb from an allocation by Adam on fresh fades: in each user's strongest beams, or `free` of the beams."""
    problem = case.problem
    rng = np.random.default_rng(1)
    ranks = power_w / power_w.max() + 1e-6 * problem.omega.sum(axis=1) / problem.omega.max()
    chosen = torch.from_numpy(np.argsort(-ranks)[:, :STREAMS])
    start = (torch.from_numpy(power_w / power_w.max()).gather(1, chosen) + 1e-3).sqrt()
    values = (on_beams(start, chosen, problem.beams) if free else start).requires_grad_()

    def precoders() -> torch.Tensor:
        scaled = np.sqrt(power_w.max()) * (values if free else on_beams(values, chosen, problem.beams))
        return scaled / (scaled.abs().square().sum() / problem.p_max_w).clamp(min=1).sqrt()

    optimiser = torch.optim.Adam([values])
    for step in range(STEPS):
        optimiser.param_groups[0]["lr"] = 0.04 * (1 - step / STEPS)
        optimiser.zero_grad()
        (-sampled_re(case, fades(case, rng, FADES, paths), precoders())).backward()
        optimiser.step()
    return precoders().detach()


def ratios(case: Case) -> list[float]:
    """Return the three rows of one drop, as ratios to what `mm` gets on the paths."""
    problem = case.problem
    paths = [case.links.matrices(user) for user in range(case.problem.users)]
    channels = fades(case, np.random.default_rng(0), SCORING_FADES, paths)
    of_mm = make_allocator("mm")(problem)
    chosen = torch.from_numpy(np.argsort(-of_mm)[:, : np.count_nonzero(of_mm, axis=1).max()])
    reference = sampled_re(
        case, channels, on_beams(torch.from_numpy(of_mm).gather(1, chosen).sqrt(), chosen, problem.beams)
    )
    start = make_allocator("best")(problem)
    found = [sampled_re(case, channels, tuned(case, paths, start, free)) for free in (False, True)]
    return [float(each / reference) for each in (evaluate(problem, of_mm).re, *found)]


def paths() -> Table:
    """Compare the DE, and the DFT beams, with what the paths of Munich give. The drops take the budgets in turn."""
    columns = []
    for panel in PANELS.values():
        problems = problem_set("munich", panel=panel, drops=DROPS)
        found = np.array([ratios(problems[6 * drop + drop % 6]) for drop in range(DROPS)])
        columns.append([f"{each.mean():.2f} ({each.min():.2f} to {each.max():.2f})" for each in found.T])
    labels = "mm by the DE", "Beam powers tuned on the paths", "Precoders free of the DFT beams"
    return Table("Over the RE of mm on the paths", ("", *PANELS), list(zip(labels, *columns, strict=True)))


if __name__ == "__main__":
    torch.set_num_threads(1)
    publish_all({"paths": paths})
