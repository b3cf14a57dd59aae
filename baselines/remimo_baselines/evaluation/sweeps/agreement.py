"""Check that the stored points of a sweep differ only in what was swept.

Release 1.4.0 could resume a sweep under other settings, and anyone can replace a point's folder.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from remimo_baselines.evaluation.storage.journal import Journal
from remimo_baselines.evaluation.storage.resuming import comparable_settings
from remimo_baselines.output.files import first_difference

_SIZES = ("users", "user_antennas", "beams")
# Each of these settings of a run follows from the keywords and options beside it, and from no others.
_SET_BY = {
    "p_max_dbm": ("p_max_dbm",),
    "beta": ("beta",),
    "seed": ("seed",),
    "noise_w": ("noise_w", "noise_dbm"),
    "bandwidth_hz": ("bandwidth_hz",),
    "power_model": ("power_model", "amplifier_inefficiency", "per_antenna_w", "static_w"),
    "users": ("users", "channels"),
    "user_antennas": ("user_antennas", "channels"),
    "beams": ("beams", "panel", "channels"),
}
# The other settings, such as the task and the number of drops, follow from many keywords, but not these.
_NARROW = {keyword for keywords in _SET_BY.values() for keyword in keywords} - {"channels", "panel"}


def check_agreement(setting: str, runs: Mapping[Path, Journal]) -> None:
    """Refuse the runs in these folders unless they are points of one sweep over this setting."""
    (first_folder, first), *others = runs.items()
    for folder, run in others:
        difference = first_difference(_not_swept(setting, first.settings), _not_swept(setting, run.settings))
        if difference is not None:
            name, one, other = difference
            raise ValueError(
                f"{first_folder} and {folder} are not points of one sweep over {setting}: {name} is {one} and {other}. "
                "Run the sweep again in another folder, or read each point by itself"
            )


def _not_swept(setting: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a run's settings that all points of a sweep must share."""
    if setting == "suite":
        return {}
    values = comparable_settings(settings)
    values |= zip(_SIZES, values.pop("sizes", ()), strict=False)
    shared = {name: value for name, value in values.items() if name in _SET_BY and setting not in _SET_BY[name]}
    others = {name: value for name, value in values.items() if name not in _SET_BY}
    if setting in _SIZES and others.get("channels", "").startswith("sha256:"):
        # The sizes count in a site's checksum, and tell whether a file holds drops or a pool.
        del others["channels"], others["drops"]
    return shared | others if setting in _NARROW else shared
