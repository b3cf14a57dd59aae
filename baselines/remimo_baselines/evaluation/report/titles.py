"""What a report calls its problems, so that runs on other problems can be told apart."""

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from remimo_baselines.evaluation.storage.resuming import comparable_settings

Settings = Mapping[str, Any]
# The columns of `problems.csv` that describe the set of a row, beside its label.
SET_NUMBERS = ("users", "user_antennas", "beams", "beta")


def counted(count: int, unit: str) -> str:
    """Return a number with its unit, such as "1 user" or "4 users"."""
    return f"{count:,} {unit}" + ("" if count == 1 else "s")


def traits(settings: Settings) -> list[str]:
    """Return the settings that most often differ between runs. A suite's name says them all."""
    if "sizes" not in settings:
        return []
    users, user_antennas, beams = settings["sizes"]
    found = [counted(users, "user"), f"{counted(user_antennas, 'antenna')} per user", counted(beams, "beam")]
    found += [f"β = {settings['beta']:g}", f"{_span(settings['p_max_dbm'])} dBm"]
    if "pilot_dbm" in settings:
        found.append(f"pilots of {_span(settings['pilot_dbm'])} dBm")
    if "speed_kmh" in settings:
        found.append(f"{_span(settings['speed_kmh'])} km/h")
    return found


def origins(settings: Settings) -> list[str]:
    """Return where the problems come from, as far as their name does not say it."""
    forms = {"channels_name": "from {}", "ground": "on {} ground"}
    return [form.format(settings[name]) for name, form in forms.items() if name in settings]


def headline(name: str, amount: str, its_traits: Sequence[str], its_origins: Sequence[str]) -> str:
    """Join the parts of a headline."""
    in_brackets = [f"({', '.join(its_traits)})"] if its_traits else []
    return " ".join([f"{name}:", amount, *in_brackets, *its_origins])


def set_label(name: str, *settings: Settings) -> str:
    """Return a suite's name, or else the name with a checksum of all that determines the problems of these runs."""
    if len(settings) == 1 and "suite" in settings[0]:
        return name
    problems = json.dumps(list(map(comparable_settings, settings)), sort_keys=True)
    return f"{name}-{zlib.crc32(problems.encode()):08x}"


def set_cells(name: str, settings: Settings) -> dict[str, Any]:
    """Return the set's label and its `SET_NUMBERS`, under the names of their columns."""
    numbers = [*settings.get("sizes", [None] * 3), settings.get("beta")]
    return {"problem_set": set_label(name, settings), **dict(zip(SET_NUMBERS, numbers, strict=True))}


def _span(levels: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{level:g}" for level in (min(levels), max(levels))))
