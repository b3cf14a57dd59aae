"""From the options of `remimo bench` to its problems, once or at each point of a sweep."""

from dataclasses import fields, replace
from typing import Any, NamedTuple

from remimo_baselines.cli.flags import flag
from remimo_baselines.cli.options import MeasurementOptions, TaskOptions, given
from remimo_baselines.cli.reading import FileOptions
from remimo_baselines.evaluation.problems.cases import ProblemSet
from remimo_baselines.evaluation.problems.sets import problem_set
from remimo_baselines.evaluation.problems.suites import DEFAULT_SUITE, load_suite
from remimo_env.model.checks import check_name

# The options whose values are names, even where they look like numbers.
_NAMES = ("suite", "channels", "pathloss", "ground")
# The options that take a list as one text.
_LISTS = ("pilot_dbm", "speed_kmh")


class ProblemOptions(NamedTuple):
    """All options that describe problems. One that was left out is None."""

    task: TaskOptions
    measurement: MeasurementOptions
    others: dict[str, Any]
    """The suite, and keywords of `problem_set`."""

    def problems(self) -> ProblemSet:
        """Return the suite, or other problems if any option describes some."""
        chosen = {name: value for name, value in self.others.items() if value is not None}
        suite = chosen.pop("suite", None)
        chosen |= self.measurement.keywords()
        described = [*given(self.task, TaskOptions), *chosen]
        if not described:
            return load_suite(DEFAULT_SUITE if suite is None else suite)
        if suite is not None:
            raise ValueError(
                f"a suite is frozen, so {flag(described[0])} does not go with --suite. "
                "For other problems, leave --suite out, and describe them with --channels and the other options"
            )
        problems = problem_set(**chosen, **self.task.settings())
        if self.task.loaded is None:
            return problems
        if "seed" in chosen and self.task.listed_drops and "pilot_dbm" not in problems.identity:
            raise ValueError("--seed has nothing to draw: a file's drops are taken in order")
        return replace(problems, identity=problems.identity | {"read_with": given(self.task, FileOptions)})

    def read_sweep(self, text: str) -> tuple[str, list[Any]]:
        """Parse `users=4,8,16`."""
        option, _, listed = text.partition("=")
        setting = option.strip().removeprefix("--").replace("-", "_")
        words = [word.strip() for word in listed.split(",")]
        if not all(words):
            raise ValueError(f"cannot read --sweep {text}: write OPTION=VALUES, as in users=4,8,16")
        now = self.others | {field.name: getattr(group, field.name) for group in self[:2] for field in fields(group)}
        of_files = {field.name for field in fields(FileOptions)}
        check_name("option to sweep", setting, [name for name in now if name not in of_files])
        if now[setting] is not None:
            raise ValueError(f"{option} is swept, so leave {flag(setting)} out")
        return setting, words if setting in _NAMES else [_number(setting, word) for word in words]

    def problems_at(self, setting: str, value: Any) -> ProblemSet:
        """Return the problems as if one more option had been given."""
        if setting in self.others:
            return self._replace(others=self.others | {setting: value}).problems()
        change: dict[str, Any] = {setting: str(value) if setting in _LISTS else value}
        if hasattr(self.measurement, setting):
            return self._replace(measurement=replace(self.measurement, **change)).problems()
        task = replace(self.task, **change)
        if setting != "channels":  # All points share what has been read, which may be a large file.
            vars(task)["loaded"] = self.task.loaded
        return self._replace(task=task).problems()


def _number(setting: str, word: str) -> float | None:
    if setting == "pilot_dbm" and word.lower() == "none":
        return None
    for kind in int, float:
        try:
            return kind(word)
        except ValueError:
            continue
    raise ValueError(f"the values of {flag(setting)} must be numbers, got {word!r}")
