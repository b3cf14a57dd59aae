"""Numbered variables, such as H_1 to H_50, and the patterns that stand for them."""

import glob
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

from remimo_env.channels.files.variables import Cells, Group, Variable

_NUMBER = re.compile(r"([0-9]+)")
# Two or three numbered names are as likely to be unrelated, and they take little room.
_FEWEST_FOLDED = 4


def matching(names: Iterable[str], pattern: str) -> list[str]:
    """Return the names that fit a pattern, in the order of their numbers. Only * is special, as any text."""
    escaped = "*".join(map(glob.escape, pattern.split("*")))
    return _in_order(name for name in names if fnmatchcase(name, escaped))


def folded(group: Group) -> Group:
    """Return the group with each family of numbered names as one cell array, under the pattern that reads it."""
    families = defaultdict(list)
    for name in group.names:
        families[tuple(_NUMBER.split(name)[::2])].append(name)
    members: dict[str, list[str]] = {}
    for family in families.values():
        if len(family) < _FEWEST_FOLDED:
            members |= {name: [name] for name in family}
        else:
            members[_label(family, group.names)] = _in_order(family)

    def member(label: str) -> Variable:
        names = members[label]
        if len(names) == 1:
            return group.member(label)
        return Cells((len(names),), lambda: map(group.member, names))

    return Group(group.kind, members, member)


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (list(map(int, _NUMBER.findall(name))), name))


def _label(family: list[str], all_names: Collection[str]) -> str:
    """Return the pattern of a family, or its first and last name if the pattern would read other variables too."""
    parts = zip(*map(_NUMBER.split, family), strict=True)
    pattern = "".join(versions[0] if len(set(versions)) == 1 else "*" for versions in parts)
    if len(matching(all_names, pattern)) == len(family):
        return pattern
    first, *_, last = _in_order(family)
    return f"{first} to {last}"
