"""Tell which entries of a run were built in, if its journal is from before 2.0.0 and does not say.

Such a journal has only each entry's origin. That of a user's function is its name, which may be a later built-in's.
"""

import re
from collections.abc import Mapping
from typing import Any

_ADDED_BY_RELEASE = {
    "1.0.0": (
        *("uniform", "random", "proportional", "strongest-user", "greedy", "ppo", "neural"),
        *("mm", "ee-opt", "se-opt", "mm-multistart", "sample-average", "fast", "best"),
    ),
    "1.1.0": ("mm-unweighted", "filter", "denoiser", "tracking-filter", "tracking-denoiser", "ppo-sounded"),
    "1.2.0": ("look-ahead",),
    "1.3.0": ("wmmse", "planner"),
    "1.4.0": ("sb3-ppo", "compact-ppo", "compact-sac", "qos"),
}
# `ppo` and `ppo-sounded`, by themselves or as the value of an option.
_RENAMED = re.compile(r"(?<![\w-])ppo\b")
# A comma parts two training seeds, unless an option follows.
_BETWEEN_SEEDS = re.compile(r",(?![\w-]+=)")


def built_in_entries(settings: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the setting "built_in": for each built-in entry, the texts that enter its training seeds today."""
    last_release = max(settings["remimo"].split(", "))  # A merged or resumed run lists several.
    known = {name for release, names in _ADDED_BY_RELEASE.items() if release <= last_release for name in names}
    found = {}
    for name, origin in settings["allocators"].items():
        seeds = _BETWEEN_SEEDS.split(origin)
        if all(text.partition(":")[0] in known for text in seeds):
            found[name] = [_RENAMED.sub("reinforce", text) for text in seeds]
    return found
