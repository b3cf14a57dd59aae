"""A sweep's folder: a list of its points, a folder for each, and the report over them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from remimo_baselines.evaluation.report import files as run_files
from remimo_baselines.evaluation.report.built_ins import describe_built_ins
from remimo_baselines.evaluation.report.documents import Report, document_files, write_documents
from remimo_baselines.evaluation.report.leaderboards import tracebacks
from remimo_baselines.evaluation.report.terms import glossary
from remimo_baselines.evaluation.report.titles import set_label
from remimo_baselines.evaluation.storage.journal import JOURNAL_FILE, SUMMARY_FILE, SWEEP_FILE, Journal
from remimo_baselines.evaluation.storage.locking import check_free, claimed
from remimo_baselines.evaluation.storage.merging import read_merged_points
from remimo_baselines.evaluation.sweeps.agreement import check_agreement
from remimo_baselines.evaluation.sweeps.points import folder_name, is_number, label, stored
from remimo_baselines.evaluation.sweeps.results import Sweep, first_tracebacks, opening
from remimo_baselines.output.charts import Plot
from remimo_baselines.output.files import FORMAT_VERSION, to_json
from remimo_env.runtime.atomic import write_text

_KIND = "sweep"
_PLOTTED = ("re", "se", "ee", "share", "time", "outage", "ee-against-se")
_RUN_FILES = (JOURNAL_FILE, *run_files.REPORT_FILES)


class Plan(NamedTuple):
    """What a sweep runs."""

    setting: str
    left_out: dict[Any, dict[str, str]]
    """Each value, with the entries that refuse it and why."""

    def folders(self, out: Path) -> dict[Any, Path]:
        """Return each point's folder."""
        return {value: out / folder_name(self.setting, value) for value in self.left_out}


def is_sweep(folder: Path) -> bool:
    """Tell a sweep's folder from a run's."""
    return (folder / SWEEP_FILE).is_file()


def begun_points(out: Path, setting: str) -> dict[Any, Path]:
    """Return the folders of those points of a stored sweep that have results. Refuse a sweep over another setting."""
    if not is_sweep(out):
        return {}
    plan = read_plan(out)
    if plan.setting != setting:
        raise ValueError(f"cannot resume {out} over {setting}: it holds a sweep over {plan.setting}")
    return {value: folder for value, folder in plan.folders(out).items() if (folder / JOURNAL_FILE).is_file()}


def claim(out: Path, plan: Plan, resume: bool, force: bool) -> AbstractContextManager[None]:
    """Return the lock of a sweep's folder. Refuse if the sweep, or one of its points, would replace something."""
    check_free(out, _report_files(plan.setting), resume, force, SWEEP_FILE)
    for folder in plan.folders(out).values():
        check_free(folder, run_files.REPORT_FILES, resume, force)
    return claimed(out, _report_files(plan.setting), resume, force, SWEEP_FILE)


def replace_plan(plan: Plan, out: Path, force: bool, begun: Path | None = None) -> None:
    """Write a plan, and remove the report that it outdates. With `force`, remove all runs but the one just `begun`."""
    plans = [plan]
    with suppress(OSError, ValueError):
        plans.append(read_plan(out))
    for each in plans:
        _remove(out, _report_files(each.setting))
        for folder in set(each.folders(out).values()) - {begun} if force else ():
            _remove(folder, _RUN_FILES)
            with suppress(OSError):  # It may hold the user's own files.
                folder.rmdir()
    points = [_point(plan.setting, value, causes) for value, causes in plan.left_out.items()]
    write_text(out / SWEEP_FILE, to_json(_KIND, {"setting": plan.setting, "points": points}))


def read_plan(folder: Path) -> Plan:
    """Read which points a folder's sweep has."""
    path = folder / SWEEP_FILE
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] <= FORMAT_VERSION:
            left_out = {point["value"]: dict(point["left_out"]) for point in content["points"]}
            if content["format"] == f"remimo-{_KIND}" and content["setting"].isidentifier() and left_out:
                return Plan(content["setting"], left_out)
            raise ValueError("this is no sweep")
    except (AttributeError, LookupError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged; delete it, and repeat the sweep's command with --resume") from None
    raise ValueError(f"{path} is in a format that needs a newer remimo")


def read_sweeps(folders: Sequence[Path]) -> tuple[Plan, list[Journal]]:
    """Return the plan and the runs of the sweep that would have had all the entries of these finished ones."""
    for folder in folders:
        if not is_sweep(folder):
            raise ValueError(f"{folder} holds no sweep, so it cannot be merged with one")
    plans = list(map(read_plan, folders))
    first = plans[0]
    for folder, plan in zip(folders, plans, strict=True):
        if plan.setting != first.setting or plan.left_out.keys() != first.left_out.keys():
            spelt = (f"{each.setting}={','.join(map(label, each.left_out))}" for each in (first, plan))
            raise ValueError(f"{folders[0]} and {folder} are not sweeps over the same points: {' and '.join(spelt)}")
        for value, point in plan.folders(folder).items():
            first.left_out[value] |= plan.left_out[value]
            if not (point / JOURNAL_FILE).is_file():
                raise ValueError(f"the sweep in {folder} has not run {point.name}: repeat its command with --resume")
    journals = read_merged_points(folders, [folder_name(first.setting, value) for value in first.left_out])
    check_agreement(first.setting, dict(zip(first.folders(folders[0]).values(), journals, strict=True)))
    return first, journals


def summary_json(study: Sweep) -> str:
    """Return each point's statistics, with all that is needed to repeat it."""
    points = [
        _point(study.setting, value, study.left_out[value]) | run_files.summary(results)
        for value, results in study.items()
    ]
    return to_json("sweep-results", {"setting": study.setting, "points": points})


def write_report(study: Sweep, out: Path) -> None:
    """Write the report over all points."""
    write_text(out / SUMMARY_FILE, summary_json(study))
    tables = study.tables()
    runs = list(study.values())
    built_in = {name: seeds for results in runs for name, seeds in results.settings["built_in"].items()}
    report = Report(
        headline=study.headline,
        opening=opening(study),
        tables=tables + describe_built_ins(built_in),
        draw_plots=lambda: _plots(study),
        tracebacks=tracebacks(first_tracebacks(study)),
        terms=list(dict.fromkeys(term for results in runs for term in glossary(results.settings, tables))),
        label=set_label("sweep", *(results.settings for results in runs)),
        provenance={f"{study.setting}={label(value)}": run_files.provenance(each) for value, each in study.items()},
    )
    write_documents(report, out)


def _point(setting: str, value: Any, left_out: Mapping[str, str]) -> dict[str, Any]:
    return {"value": stored(value), "folder": folder_name(setting, value), "left_out": left_out}


def _plots(study: Sweep) -> dict[str, Plot]:
    if not all(map(is_number, study)):
        return {}
    from remimo_baselines.evaluation.sweeps.plots import plots

    return {_stem(shown, study.setting): plot for shown, plot in plots(study).items()}


def _stem(shown: str, setting: str) -> str:
    return shown if "against" in shown else f"{shown}-by-{setting.replace('_', '-')}"


def _report_files(setting: str) -> list[str]:
    """Return the files of a sweep's report, and those of a run, which must not stand beside them."""
    files = (*_RUN_FILES, *document_files(_stem(shown, setting) for shown in _PLOTTED))
    return [name for name in files if name != SWEEP_FILE]


def _remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
