"""remimo solve."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from remimo_baselines.allocators.solvers.solution import Solver
from remimo_baselines.cli.console import note, show
from remimo_baselines.cli.options import Force, Json, TaskOptions, with_options
from remimo_baselines.evaluation.cases import Case
from remimo_baselines.evaluation.entrants import entrants
from remimo_baselines.evaluation.playing import play
from remimo_baselines.evaluation.problem_sets import problem_set
from remimo_baselines.output.files import check_picture_name, refuse_to_overwrite, save_figure, to_json
from remimo_baselines.output.tables import Table
from remimo_env import Problem, evaluate
from remimo_env.channels.files.save import allocation_paths, save_allocation
from remimo_env.envs.rendering import beam_figure, headline
from remimo_env.model.checks import check_count
from remimo_env.model.problem import DEFAULT_BETA
from remimo_env.model.units import FloatArray


@with_options
def solve(
    task: TaskOptions,
    allocator: Annotated[str, typer.Option("--allocator", "-a", help="As for bench.")] = "mm",
    p_max_dbm: Annotated[float, typer.Option(help="The budget.")] = 40,
    beta: Annotated[float, typer.Option(help="Weight of SE against EE.")] = DEFAULT_BETA,
    drop: Annotated[int, typer.Option(help="Which drop, counted from 0 as in bench.")] = 0,
    seed: Annotated[int, typer.Option(help="Seed of a scenario's drops.")] = 0,
    out: Annotated[Path | None, typer.Option(help="Write the powers and precoders: .npz, .mat or .csv.")] = None,
    picture: Annotated[Path | None, typer.Option(help="Draw the allocation: .png, .pdf or .svg.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Solve one problem, and print each user's rate."""
    written = allocation_paths(out) if out else []
    if picture:
        check_picture_name(picture)
    refuse_to_overwrite([*written, picture], force)
    settings, drop = task.settings(), check_count("--drop", drop, least=0)
    position = drop
    if task.reading and task.users in (None, task.reading.omega.shape[1]):
        if drop >= len(task.reading.omega):
            raise ValueError(f"--drop is {drop}, but the file's drops are numbered 0 to {len(task.reading.omega) - 1}")
        settings["channels"], position = task.reading.omega[drop], 0
    problem = (
        problem_set(drops=position + 1, p_max_dbm=p_max_dbm, beta=beta, seed=seed, **settings).case(position).problem
    )

    power_w, convergence = _allocate(allocator, problem)
    metrics = evaluate(problem, power_w)
    totals = {
        "re": metrics.re,
        "se": metrics.se,
        "ee": metrics.ee,
        "transmit_power_w": metrics.transmit_power_w,
    }
    users = {
        "rates": metrics.rates,
        "user_power_w": power_w.sum(axis=1),
        "beams": np.count_nonzero(power_w, axis=1),
    }
    if out:
        basis = task.reading.basis if task.reading else None
        save_allocation(out, power_w, metrics.rates, basis)
        if basis is None:
            note("the precoders are for a ULA; for a planar array, give --planar")
    if picture:
        save_figure(beam_figure(problem.omega, headline(problem, power_w), power_w), picture)
    if json:
        posed = {"allocator": allocator, "drop": drop, "p_max_dbm": p_max_dbm, "beta": beta}
        print(
            to_json(
                "solution",
                posed | totals | convergence | {name: values.tolist() for name, values in users.items()},
            ),
            end="",
        )
    else:
        rows = [
            (str(k), f"{rate:.3f}", f"{watts:.4g}", str(count))
            for k, (rate, watts, count) in enumerate(zip(*users.values(), strict=True))
        ]
        total = [
            f"{metrics.re:.6g}",
            f"{metrics.se:.6g}",
            f"{metrics.ee / 1e6:.6g}",
            f"{metrics.transmit_power_w:.4g}",
        ]
        show(
            [
                Table(
                    f"{allocator} on drop {drop} at {p_max_dbm:g} dBm",
                    ("User", "Rate (bit/s/Hz)", "Power (W)", "Beams"),
                    rows,
                ),
                Table("Total", ("RE (bit/J/Hz)", "SE (bit/s/Hz)", "EE (Mbit/J)", "Power (W)"), [total], ()),
            ]
        )
    for path in filter(None, [*written, picture]):
        note(f"wrote {path}")


def _allocate(name: str, problem: Problem) -> tuple[FloatArray, dict[str, Any]]:
    (entrant,) = entrants(name)
    allocator = entrant.ready()
    if not isinstance(allocator, Solver):
        with entrant.imports(), redirect_stdout(sys.stderr):
            (decision,) = play(allocator, [Case(0, 0, 0, problem)])
        if decision.failure:
            raise ValueError(f"the allocator {name} failed: {decision.failure.cause}")
        return decision.last_power_w, {}
    solution = allocator.solve(problem)
    outcome = "converged" if solution.converged else "did not converge"
    note(f"{name} {outcome} in {solution.iterations} iterations, with a KKT residual of {solution.kkt_residual:.1e}")
    return solution.power_w, {name: getattr(solution, name) for name in ("converged", "iterations", "kkt_residual")}
