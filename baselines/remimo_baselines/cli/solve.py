"""remimo solve."""

import sys
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from remimo_baselines.allocators.solvers.solution import Solver
from remimo_baselines.cli.console import note, say, show
from remimo_baselines.cli.options import (
    BETA_HELP,
    Force,
    Ground,
    Json,
    MeasurementOptions,
    Steps,
    TaskOptions,
    numbers,
    with_options,
)
from remimo_baselines.cli.proving import Certify, Gap, Seconds, about_proof, proof_limits, proof_values, prove
from remimo_baselines.evaluation.problems.cases import Case, OneStep
from remimo_baselines.evaluation.problems.sets import problem_set
from remimo_baselines.evaluation.running.entries import resolve_entries
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.jobs import Job
from remimo_baselines.evaluation.running.playing import Played, play
from remimo_baselines.evaluation.running.scoring import admit
from remimo_baselines.output.files import check_picture_name, refuse_to_overwrite, save_figure, to_json
from remimo_baselines.output.tables import Table
from remimo_env import evaluate
from remimo_env.channels.files.save import allocation_paths, save_allocation
from remimo_env.envs.rendering import beam_figure, headline
from remimo_env.model.checks import check_count
from remimo_env.model.problem import DEFAULT_BETA

# The heading and the format of each value, by its name in the JSON.
_USER_COLUMNS = {
    "user_weights": ("Weight", "g"),
    "rates": ("Rate (bit/s/Hz)", ".3f"),
    "user_power_w": ("Power (W)", ".4g"),
    "beams": ("Beams", "d"),
}


@with_options
def solve(
    task: TaskOptions,
    measurement: MeasurementOptions,
    allocator: Annotated[
        str,
        typer.Option(
            "--allocator",
            "-a",
            help="What decides: a built-in name, with any options (best:effort=5), file.py:function, "
            "module:function, or a trained agent's folder.",
        ),
    ] = "best",
    p_max_dbm: Annotated[float, typer.Option(help="The budget of transmit power.")] = 40,
    beta: Annotated[float, typer.Option(help=BETA_HELP)] = DEFAULT_BETA,
    user_weights: Annotated[
        str | None,
        typer.Option(help="How much each user's rate counts in the score, such as 1,1,4.", show_default="all 1"),
    ] = None,
    drop: Annotated[int, typer.Option(help="Which placement of the users, counted from 0 as in bench.")] = 0,
    seed: Annotated[int, typer.Option(help="Seed of the drawn drops and noise.")] = 0,
    out: Annotated[Path | None, typer.Option(help="Write the powers and precoders: .npz, .mat or .csv.")] = None,
    picture: Annotated[Path | None, typer.Option(help="Draw the allocation: .png, .pdf or .svg.")] = None,
    certify: Certify = False,
    gap: Gap = None,
    seconds: Seconds = None,
    force: Force = False,
    json: Json = False,
    steps: Steps = None,
    ground: Ground = None,
) -> None:
    """Solve one problem or play one episode, and print each user's rate."""
    written = allocation_paths(out) if out else []
    if picture:
        check_picture_name(picture)
    refuse_to_overwrite([*written, picture], force)
    described = {
        "p_max_dbm": p_max_dbm,
        "beta": beta,
        "seed": seed,
        "steps": steps,
        "ground": ground,
    } | measurement.keywords()
    case = _case(task, check_count("--drop", drop, least=0), described)
    if user_weights is not None:
        case = _weighted(case, numbers("--user-weights", user_weights))
    limits = proof_limits(case, certify, gap, seconds)

    played, convergence = _allocate(allocator, case)
    problem = played.last_problem
    power_w = played.last_power_w
    metrics = played.metrics
    totals = {name: getattr(metrics, name) for name in ("re", "se", "ee", "transmit_power_w")}
    users = {"rates": metrics.rates}
    title = f"{allocator} on drop {drop} at {p_max_dbm:g} dBm"
    posed = {"allocator": allocator, "drop": drop, "p_max_dbm": p_max_dbm, "beta": beta}
    if case.pilot_dbm is not None:
        title = f"{title}, measured with a pilot of {case.pilot_dbm:g} dBm"
        posed["pilot_dbm"] = case.pilot_dbm
    if played.steps is None:
        users |= {"user_power_w": power_w.sum(axis=1), "beams": np.count_nonzero(power_w, axis=1)}
    else:
        title = f"{title}: means over {played.steps} steps"
        posed["steps"] = played.steps
        note("the RE is the episode's fair RE" + ("; the files show its last step" if out or picture else ""))
    if user_weights is not None:
        users["user_weights"] = problem.user_weights
    if out:
        basis = task.reading.basis if task.reading else problem.panel
        port_order = task.reading.port_order if task.reading else task.site_port_order
        save_allocation(out, power_w, evaluate(problem, power_w).rates, basis, port_order)
        if basis is None:
            note("the precoders are for antennas in a line (a ULA); for a planar array, give --planar")
        elif problem.panel:
            note(f"the precoders list the panel's ports in the order {port_order}")
    if picture:
        caption = headline(problem, power_w)
        if played.steps is not None:
            caption = f"Last step. {caption}"
        save_figure(beam_figure(problem.omega, caption, power_w, panel=problem.panel), picture)
    if json:
        listed = {name: values.tolist() for name, values in users.items()}
        proven = {"proof": proof_values(prove(problem, limits))} if limits else {}
        print(to_json("solution", posed | totals | convergence | listed | proven), end="")
    else:
        show(_tables(title, users, totals))
        if limits:
            say(about_proof(prove(problem, limits), limits, allocator, metrics.re), sys.stdout)
    for path in filter(None, [*written, picture]):
        note(f"wrote {path}")


def _case(task: TaskOptions, drop: int, posed: dict[str, Any]) -> Case:
    """Return the very case that bench would pose."""
    settings = task.settings() | posed
    if isinstance(settings.get("pilot_dbm"), list):
        raise ValueError("solve takes one --pilot-dbm; several are for bench")
    if task.listed_drops and drop >= task.listed_drops:
        raise ValueError(f"--drop is {drop}, but the file's drops are numbered 0 to {task.listed_drops - 1}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*drops are all zero")
        problems = problem_set(drops=drop + 1, **settings)
    # Where the pilot power is left to bench's default levels, the middle one stands for them.
    case = problems[-1 - len(problems.identity.get("pilot_dbm", ())) // 2]
    if case.drop != drop:
        raise ValueError(f"all gains are zero in drop {drop}")
    return case


def _weighted(case: Case, user_weights: list[float]) -> Case:
    episode = case.start()
    if not isinstance(episode, OneStep):
        raise ValueError("--user-weights does not go with an episode, whose weights follow from the users' rates")
    weights = np.array(user_weights)
    true, seen = (replace(problem, user_weights=weights) for problem in (episode.true_problem, episode.problem))
    return case._replace(problem=true).seen_as(seen)


def _allocate(text: str, case: Case) -> tuple[Played, dict[str, Any]]:
    """Play the case, and say how a solver fared on a single problem."""
    entry, *seeds = resolve_entries(text)
    if seeds:
        raise ValueError("solve takes one allocator; several training seeds are for bench")
    with closing(Job([entry], here=True)) as job:
        job.call(entry, admit, case)
        played, convergence = job.call(entry, _play, case)
    if convergence:
        outcome = "converged" if convergence["converged"] else "did not converge"
        note(f"{text} {outcome}, with a KKT residual of {convergence['kkt_residual']:.1e}")
    if played.failure:
        if played.failure.traceback:
            print(played.failure.traceback, file=sys.stderr)
        raise ValueError(f"the allocator {text} failed: {played.failure.cause}")
    return played, convergence


def _play(loaded: LoadedEntry, case: Case) -> tuple[Played, dict[str, Any]]:
    with loaded.seeded(case.number, 0):
        if not (isinstance(loaded.allocator, Solver) and isinstance(case.start(), OneStep)):
            return play(loaded.allocator, [case])[0], {}
        solution = loaded.allocator.solve(case.problem)
    convergence = {name: getattr(solution, name) for name in ("converged", "iterations", "kkt_residual")}
    return play(lambda problem: solution.power_w, [case])[0], convergence


def _tables(title: str, users: dict[str, np.ndarray], totals: dict[str, float]) -> list[Table]:
    columns = {
        heading: [format(value, form) for value in users[name]]
        for name, (heading, form) in _USER_COLUMNS.items()
        if name in users
    }
    rows = [(str(user), *cells) for user, cells in enumerate(zip(*columns.values(), strict=True))]
    total = {
        "RE (bit/J/Hz)": f"{totals['re']:.6g}",
        "SE (bit/s/Hz)": f"{totals['se']:.6g}",
        "EE (Mbit/J)": f"{totals['ee'] / 1e6:.6g}",
        "Power (W)": f"{totals['transmit_power_w']:.4g}",
    }
    return [Table(title, ("User", *columns), rows), Table("Total", list(total), [list(total.values())], ())]
