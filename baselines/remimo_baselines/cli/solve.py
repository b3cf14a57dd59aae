"""remimo solve."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from remimo_baselines.allocators.solvers.solution import Solver
from remimo_baselines.cli.console import note, progress_bar, say, show
from remimo_baselines.cli.options import (
    BETA_HELP,
    MONTE_CARLO_HELP,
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
from remimo_baselines.cli.solutions import Values, as_plain, scores, stacked, table_of_totals, tables_of_drop
from remimo_baselines.evaluation.problems.cases import Case, OneStep
from remimo_baselines.evaluation.problems.sets import problem_set
from remimo_baselines.evaluation.report.opening import about_samples
from remimo_baselines.evaluation.report.titles import counted
from remimo_baselines.evaluation.running.entries import resolve_entries
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.jobs import Job
from remimo_baselines.evaluation.running.playing import Played, play
from remimo_baselines.evaluation.running.scoring import admit
from remimo_baselines.output.allocations import allocation_paths, save_allocation
from remimo_baselines.output.files import check_picture_name, refuse_to_overwrite, save_figure, to_json
from remimo_env import Problem, evaluate
from remimo_env.envs.rendering import beam_figure, headline
from remimo_env.model.checks import check_count
from remimo_env.model.monte_carlo import score_on_fades
from remimo_env.model.problem import DEFAULT_BETA
from remimo_env.model.units import FloatArray

ALL = "all"


class _Solved(NamedTuple):
    """One drop's answer. Of an episode, the problem and the powers are those of the last step."""

    case: Case
    problem: Problem
    power_w: FloatArray
    steps: int | None
    values: Values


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
            "module:function, model.zip of Stable-Baselines3, or a trained agent's folder.",
        ),
    ] = "best",
    p_max_dbm: Annotated[float, typer.Option(help="The budget of transmit power.")] = 40,
    beta: Annotated[float, typer.Option(help=BETA_HELP)] = DEFAULT_BETA,
    user_weights: Annotated[
        str | None,
        typer.Option(help="How much each user's rate counts in the score, such as 1,1,4.", show_default="all 1"),
    ] = None,
    drop: Annotated[str, typer.Option(help="Which placement of the users, counted from 0 as in bench; or all.")] = "0",
    drops: Annotated[
        int | None, typer.Option(help="How many drops --drop all solves.", show_default="as many as bench")
    ] = None,
    monte_carlo: Annotated[
        int, typer.Option(metavar="SAMPLES", help=MONTE_CARLO_HELP, show_default="all of a file's, or else none")
    ] = 0,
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
    """Solve one problem or play one episode, and print each user's rate. Or do so for all drops."""
    written = allocation_paths(out) if out else []
    if picture:
        check_picture_name(picture)
    refuse_to_overwrite([*written, picture], force)
    if drop == ALL and (picture or certify):
        raise ValueError(f"{'--picture' if picture else '--certify'} takes one drop, so give --drop a number")
    check_count("--monte-carlo", monte_carlo, least=0)
    described = {"p_max_dbm": p_max_dbm, "beta": beta, "seed": seed, "steps": steps, "ground": ground}
    cases, drop_count = _cases(task, drop, drops, described | measurement.keywords())
    if user_weights is not None:
        cases = [_weighted(case, numbers("--user-weights", user_weights)) for case in cases]
    if monte_carlo and not isinstance(cases[0].start(), OneStep):
        raise ValueError("--monte-carlo rescores single problems, and cannot rescore episodes")
    limits = proof_limits(cases[0], certify, gap, seconds)

    solved = _solve_each(allocator, cases, monte_carlo)
    first = solved[0]
    posed: Values = {"allocator": allocator, "drop": first.case.drop, "p_max_dbm": p_max_dbm, "beta": beta}
    values = first.values
    title = f"{allocator} on drop {first.case.drop} at {p_max_dbm:g} dBm"
    if drop == ALL:
        if len(cases) < drop_count:
            note(f"{drop_count - len(cases)} of {drop_count} drops are all zero; a file has no power in their places")
        posed["drop"] = [case.drop for case in cases]
        values = stacked([each.values for each in solved])
        title = f"{allocator} at {p_max_dbm:g} dBm, mean of {counted(len(cases), 'drop')}"
    if first.case.pilot_dbm is not None:
        title = f"{title}, measured with a pilot of {first.case.pilot_dbm:g} dBm"
        posed["pilot_dbm"] = first.case.pilot_dbm
    if first.steps is not None:
        title = f"{title}: means over {first.steps} steps"
        posed["steps"] = first.steps
        note("the RE is the episode's fair RE" + ("; the files show its last step" if out or picture else ""))
    if user_weights is not None:
        values = values | {"user_weights": first.problem.user_weights}
    if out:
        _save(out, task, solved, drop_count if drop == ALL else None)
    if picture:
        caption = ("" if first.steps is None else "Last step. ") + headline(first.problem, first.power_w)
        save_figure(beam_figure(first.problem.omega, caption, first.power_w, panel=first.problem.panel), picture)
    if json:
        proven = {"proof": proof_values(prove(first.problem, limits))} if limits else {}
        print(to_json("solution", as_plain(posed | values) | proven), end="")
    else:
        show([table_of_totals(title, values)] if drop == ALL else tables_of_drop(title, values))
        if first.case.own_samples is not None:
            kind = first.case.own_samples.identity()["kind"]
            sampled_re, re = (float(np.mean(each["re"])) for each in (values["sampled"], values))
            say(about_samples(allocator, sampled_re, re, kind), sys.stdout)
        if limits:
            say(about_proof(prove(first.problem, limits), limits, allocator, values["re"]), sys.stdout)
    for path in filter(None, [*written, picture]):
        note(f"wrote {path}")


def _cases(task: TaskOptions, drop: str, drops: int | None, posed: dict[str, Any]) -> tuple[list[Case], int]:
    """Return the very cases that bench would pose, and the number of drops with those in which all gains are zero."""
    settings = task.settings() | posed
    if isinstance(settings.get("pilot_dbm"), list):
        raise ValueError("solve takes one --pilot-dbm; several are for bench")
    if drop != ALL:
        drops = _drop_number(task, drop, drops) + 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*drops are all zero")
        problems = problem_set(drops=drops, **settings)
    # Where the pilot power is left to bench's default levels, the middle one stands for them.
    pilots = len(problems.identity.get("pilot_dbm", [None]))
    chosen = range(pilots // 2, len(problems), pilots)
    cases = [problems[number] for number in (chosen if drop == ALL else chosen[-1:])]
    if drop != ALL and cases[0].drop != int(drop):
        raise ValueError(f"all gains are zero in drop {drop}")
    return cases, problems.identity["drops"]


def _drop_number(task: TaskOptions, drop: str, drops: int | None) -> int:
    if drops is not None:
        raise ValueError("--drops goes with --drop all")
    if not drop.isdecimal():
        raise ValueError(f"--drop must be a whole number of at least 0, or all, got {drop!r}")
    if task.listed_drops and int(drop) >= task.listed_drops:
        raise ValueError(f"--drop is {drop}, but the file's drops are numbered 0 to {task.listed_drops - 1}")
    return int(drop)


def _weighted(case: Case, user_weights: list[float]) -> Case:
    episode = case.start()
    if not isinstance(episode, OneStep):
        raise ValueError("--user-weights does not go with an episode, whose weights follow from the users' rates")
    weights = np.array(user_weights)
    true, seen = (replace(problem, user_weights=weights) for problem in (episode.true_problem, episode.problem))
    return case._replace(problem=true).seen_as(seen)


def _solve_each(text: str, cases: Sequence[Case], samples: int) -> list[_Solved]:
    """Play the cases, and say how a solver fared on them."""
    entry, *seeds = resolve_entries(text)
    if seeds:
        raise ValueError("solve takes one allocator; several training seeds are for bench")
    solved = []
    with closing(Job([entry], here=True)) as job, progress_bar("solve") as update:
        job.call(entry, admit, cases[0])
        for case in cases:
            played, convergence = job.call(entry, _play, case._replace(own_samples=None))
            if played.failure:
                if played.failure.traceback:
                    print(played.failure.traceback, file=sys.stderr)
                where = f" on drop {case.drop}" if len(cases) > 1 else ""
                raise ValueError(f"the allocator {text} failed{where}: {played.failure.cause}")
            values = _values(case, played, samples) | convergence
            solved.append(_Solved(case, played.last_problem, played.last_power_w, played.steps, values))
            if len(cases) > 1:
                update(len(solved), len(cases))
    if convergence:
        failures = sum(not each.values["converged"] for each in solved)
        outcome = "did not converge" if failures else "converged"
        if len(cases) > 1:
            outcome += f" on {failures or len(cases)} of {len(cases)} drops"
        residual = max(each.values["kkt_residual"] for each in solved)
        note(f"{text} {outcome}, with a KKT residual of {'at most ' * (len(cases) > 1)}{residual:.1e}")
    return solved


def _values(case: Case, played: Played, samples: int) -> Values:
    values = scores(played.metrics)
    power_w = played.last_power_w
    if played.steps is None:
        values |= {"user_power_w": power_w.sum(axis=1), "beams": np.count_nonzero(power_w, axis=1)}
    if case.given_rows is not None and len(case.given_rows) > 1:
        values["pool_user"] = case.given_rows
    if case.own_samples is not None or samples:
        values["sampled"] = scores(score_on_fades(played.last_problem, power_w, case.fades(samples or None)))
    return values


def _save(out: Path, task: TaskOptions, solved: Sequence[_Solved], drop_count: int | None) -> None:
    """Write one drop, or all. Those in which all gains are zero keep their places, with no power."""
    arrays = stacked([_stored_values(each) for each in solved])
    for name, values in arrays.items():
        if drop_count is None:
            arrays[name] = values[0]
        else:
            arrays[name] = np.zeros((drop_count, *values.shape[1:]), values.dtype)
            arrays[name][[each.case.drop for each in solved]] = values
    panel = solved[0].problem.panel
    basis = task.reading.basis if task.reading else panel
    port_order = task.reading.port_order if task.reading else task.site_port_order
    save_allocation(out, arrays.pop("power_w"), arrays, basis, port_order)
    if basis is None:
        note("the precoders are for antennas in a line (a ULA); for a planar array, give --planar")
    elif panel:
        note(f"the precoders list the panel's ports in the order {port_order}")
    if "b" in str(task.axes).lower():
        note("the file's channels are in beams, so apply power_w to them, and not the precoders")
    if "channel_scale" in arrays:
        note("--gain-db has multiplied each user's channel by its channel_scale")


def _stored_values(solved: _Solved) -> Values:
    stored = {"power_w": solved.power_w, "rates": evaluate(solved.problem, solved.power_w).rates}
    if "sampled" in solved.values:
        stored["sampled_rates"] = solved.values["sampled"]["rates"]
    if "pool_user" in solved.values:
        stored["pool_user"] = solved.values["pool_user"]
    if solved.case.own_samples is not None and solved.case.own_samples.scales is not None:
        stored["channel_scale"] = solved.case.own_samples.scales[0]
    return stored


def _play(loaded: LoadedEntry, case: Case) -> tuple[Played, dict[str, Any]]:
    with loaded.seeded(case.number, 0):
        if not (isinstance(loaded.allocator, Solver) and isinstance(case.start(), OneStep)):
            return play(loaded.allocator, [case])[0], {}
        solution = loaded.allocator.solve(case.problem)
    convergence = {name: getattr(solution, name) for name in ("converged", "iterations", "kkt_residual")}
    return play(lambda problem: solution.power_w, [case])[0], convergence
