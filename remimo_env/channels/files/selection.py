"""The second step: follow a path through structs, groups and cells to the arrays at its end. Only headers are read.

The variables of a list or a pattern are gone through as the cells of a cell array are.
"""

import math
import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

import numpy as np

from remimo_env.channels.axes import Shape, without_ones
from remimo_env.channels.files.outline import listing, outline, shapes_in_words
from remimo_env.channels.files.patterns import matching
from remimo_env.channels.files.variables import (
    MAX_CELLS,
    MAX_DEPTH,
    Array,
    Cells,
    Group,
    Unsupported,
    Variable,
    check_entries,
    is_empty,
)

# A name, or the number of one cell as MATLAB writes it.
_STEP = re.compile(r"\{(\d+)\}|([^./{]+|\{)")
Steps = tuple[str | int, ...]
"""A path: "data{2}.H" has the steps ("data", 2, "H")."""
# A comma parts the names of a list, except in an index such as MATLAB's H{1,2}.
_COMMA = re.compile(r",(?![\d, ]*\})")


class _Member(NamedTuple):
    """One variable of a list or a pattern: a name in a group, and the steps that follow it."""

    group: Group
    name: str
    steps: Steps
    path: tuple[str, ...] = ()
    """The groups before it, where the members of a list may lie in different ones."""

    @property
    def label(self) -> str:
        return ".".join((*self.path, self.name))


class Selection(NamedTuple):
    """The arrays at the end of a path: one, or one for each cell on the way that is not empty."""

    levels: tuple[Shape, ...]
    """The shapes of the cell arrays and struct arrays on the way."""
    arrays: list[Array]
    places: list[int]
    """Where each array lies among all cells, with the last index running fastest."""
    names: list[str]
    """The variables of a list or a pattern, if they are the outermost cells."""

    @property
    def cell_shape(self) -> Shape:
        """The axes of all levels in a row."""
        return sum(self.levels, ())

    @property
    def shape(self) -> Shape:
        """The shape of the first array that shows all its axes."""
        return max((array.shape for array in self.arrays), key=len)

    @property
    def is_complex(self) -> bool:
        """MATLAB stores an array without imaginary parts as real, so one complex cell speaks for all."""
        return any(array.is_complex for array in self.arrays)

    @property
    def empty_cells(self) -> int:
        """How many cells hold nothing."""
        return math.prod(self.cell_shape) - len(self.arrays)

    def __str__(self) -> str:
        kind = "complex" if self.is_complex else "real"
        return f"{kind} values of shape {shapes_in_words(self.levels, self.shape)}"

    def cell_name(self, place: int) -> str:
        """Name a cell for a message."""
        if self.names:
            outermost, within = divmod(place, math.prod(self.cell_shape[1:]))
            name = repr(self.names[outermost])
            inner = self._replace(levels=self.levels[1:], names=[])
            return f"{inner.cell_name(within)} of {name}" if inner.levels else name
        index = np.unravel_index(place, without_ones(self.cell_shape) or (1,))
        return f"cell {', '.join(map(str, index))} (counted from 0)"


def select(root: Group, variable: str) -> Selection:
    """Find the arrays that `variable` names, and check their headers against the limits."""
    walk = _Walk(root)
    listed = _COMMA.split(variable)
    if len(listed) == 1 or _is_name(root, _steps(root, variable)):
        walk.visit(root, _steps(root, variable), level=0, place=0, depth=0)
    else:
        walk.visit_list([_steps(root, each.strip()) for each in listed])
    if not walk.arrays:
        raise ValueError("it is empty")
    return Selection(tuple(walk.levels), walk.arrays, walk.places, walk.names)


def _steps(root: Group, path: str) -> Steps:
    if path in root.names:  # The name of a variable may itself look like a path.
        return (path,)
    return tuple(int(number) if number else name for number, name in _STEP.findall(path))


def _splits(steps: Steps) -> list[tuple[str, Steps]]:
    """Return each name that the steps may start with, the longest first, and the rest. HDF5's names may have dots."""
    return [(".".join(map(str, steps[:count])), steps[count:]) for count in range(len(steps), 0, -1)]


def _is_name(node: Variable, steps: Steps) -> bool:
    """Tell whether the steps lead through groups by exact names alone."""
    if not steps:
        return True
    return isinstance(node, Group) and any(
        name in node.names and _is_name(node.member(name), rest) for name, rest in _splits(steps)
    )


def _matches(group: Group, steps: Steps) -> list[_Member]:
    """Return the members that fit, if the steps start with a pattern. A member of exactly that name wins."""
    if any(name in group.names for name, _ in _splits(steps)):
        return []
    for pattern, rest in _splits(steps):
        names = matching(group.names, pattern) if "*" in pattern else []
        if names:
            return [_Member(group, name, rest) for name in names]
    return []


class _Walk:
    """Collects arrays depth first, so that a compressed file is read front to back."""

    def __init__(self, root: Group) -> None:
        self._root = root
        self.levels: list[Shape] = []
        self.arrays: list[Array] = []
        self.places: list[int] = []
        self.names: list[str] = []
        self._entries = 0

    def visit(self, node: Variable, steps: Steps, level: int, place: int, depth: int) -> None:
        """Follow the remaining `steps` from a node, and collect the arrays at their end.

        `level` counts the cell arrays on the way whose cells are all visited, and `place` is the node's index among
        those cells. `depth` counts all cells and groups on the way.
        """
        if depth > MAX_DEPTH:
            raise ValueError(f"its cells and structs are nested past the limit of {MAX_DEPTH} levels")
        if isinstance(node, Unsupported):
            where = "every cell must hold a numeric matrix, but one is" if level else "it is"
            raise ValueError(f"{where} of type {node.kind}; {node.remedy}")
        if is_empty(node):
            return
        if isinstance(node, Group) and (members := _matches(node, steps)):
            self._enter_members(members, level, place, depth + 1)
        elif isinstance(node, Group):
            self.visit(*self._enter_group(node, steps), level, place, depth + 1)
        elif isinstance(node, Cells):
            self._enter_cells(node, steps, level, place, depth + 1)
        elif steps:
            raise self._wrong_path(f"numbers come before {steps[0]!r}")
        else:
            self._collect(node, level, place)

    def visit_list(self, paths: list[Steps]) -> None:
        """Visit the variables of a list as one row of cells. A pattern in the list adds all that fit it."""
        if () in paths:
            raise ValueError("the list has an empty name: write one comma between two names")
        members = [member for steps in paths for member in self._listed(self._root, steps, ())]
        (label, _), count = Counter((member.label, member.steps) for member in members).most_common(1)[0]
        if count > 1:
            raise ValueError(f"the list names {label!r} more than once")
        self._enter_members(members, level=0, place=0, depth=1)

    def _listed(self, group: Group, steps: Steps, path: tuple[str, ...]) -> list[_Member]:
        """Follow one path of a list down through groups, as far as its pattern or its last name."""
        if members := _matches(group, steps):
            return [member._replace(path=path) for member in members]
        name, rest = self._first_name(group, steps)
        if rest and isinstance(rest[0], str) and isinstance(inner := group.member(name), Group):
            return self._listed(inner, rest, (*path, name))
        return [_Member(group, name, rest, path)]

    def _enter_members(self, members: list[_Member], level: int, place: int, depth: int) -> None:
        self._check_cell_count((len(members),), level)
        self._note_level((len(members),), level)
        if level == 0:
            self.names = [member.label for member in members]
        for index, member in enumerate(members):
            try:
                self.visit(
                    member.group.member(member.name), member.steps, level + 1, place * len(members) + index, depth
                )
            except ValueError as error:
                raise ValueError(f"at {member.label!r}, {error}") from None

    def _enter_group(self, group: Group, steps: Steps) -> tuple[Variable, Steps]:
        if len(steps) > 1 and isinstance(steps[0], int):  # A struct array's cells lie within each of its fields.
            member, rest = self._enter_group(group, steps[1:])
            if not isinstance(member, Cells) and steps[0] == 1:
                return member, rest
            return member, (steps[0], *rest)
        if not steps or isinstance(steps[0], int):
            raise self._wrong_path(f"it is a {group.kind}, so add a dot and one of its fields")
        name, rest = self._first_name(group, steps)
        return group.member(name), rest

    def _first_name(self, group: Group, steps: Steps) -> tuple[str, Steps]:
        for name, rest in _splits(steps):
            if name in group.names:
                return name, rest
        missing = "variable" if group is self._root else "field"
        raise self._wrong_path(f"there is no {missing} {steps[0]!r}")

    def _enter_cells(self, cells: Cells, steps: Steps, level: int, place: int, depth: int) -> None:
        count = math.prod(cells.shape)
        self._check_cell_count(cells.shape, level)
        if steps and isinstance(steps[0], int):
            number = steps[0]
            if not 1 <= number <= count:
                raise ValueError(f"there is no cell {{{number}}}: they are numbered from 1 to {count}")
            chosen = next(islice(cells.items(), number - 1, None))
            self.visit(chosen, steps[1:], level, place, depth)
            return
        self._note_level(cells.shape, level)
        places = np.arange(count).reshape(cells.shape).ravel(order="F")  # The cells come in MATLAB's order.
        for index, cell in zip(map(int, places), cells.items(), strict=True):
            self.visit(cell, steps, level + 1, place * count + index, depth)

    def _check_cell_count(self, shape: Shape, level: int) -> None:
        levels = (*self.levels[:level], shape)
        if math.prod(map(math.prod, levels)) > MAX_CELLS:
            raise ValueError(f"its {shapes_in_words(levels)} are past the limit of {MAX_CELLS:,} cells")

    def _note_level(self, shape: Shape, level: int) -> None:
        check_entries(shape)
        if level == len(self.levels):
            if self.arrays:
                raise ValueError("some of its cells hold numbers, and others hold further cells")
            self.levels.append(shape)
        elif without_ones(shape) != without_ones(self.levels[level]):
            raise ValueError(
                f"its inner cells differ in shape, {self.levels[level]} and {shape}; "
                "make them equal, or read one alone, as in name{1}"
            )

    def _collect(self, array: Array, level: int, place: int) -> None:
        if level < len(self.levels):
            raise ValueError("some of its cells hold numbers, and others hold further cells")
        check_entries(array.shape)
        self._entries += math.prod(array.shape)
        check_entries((self._entries,))
        self.arrays.append(array)
        self.places.append(place)

    def _wrong_path(self, cause: str) -> ValueError:
        """Say what the file holds, where a path goes astray."""
        items = outline(self._root, fold=True)
        likely = [item for item in items if item.may_be_channels]
        return ValueError(f"{cause}; the file holds {listing(likely or items) or 'nothing'}")
