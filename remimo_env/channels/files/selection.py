"""The second step: follow a path through structs, groups and cells to the arrays at its end. Only headers are read."""

import math
import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from remimo_env.channels.axes import Shape, without_ones
from remimo_env.channels.files.outline import listing, outline, shapes_in_words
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


class Selection(NamedTuple):
    """The arrays at the end of a path: one, or one for each cell on the way that is not empty."""

    levels: tuple[Shape, ...]
    """The shapes of the cell arrays and struct arrays on the way."""
    arrays: list[Array]
    places: list[int]
    """Where each array lies among all cells, with the last index running fastest."""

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
        index = np.unravel_index(place, without_ones(self.cell_shape) or (1,))
        return f"cell {', '.join(map(str, index))} (counted from 0)"


def select(root: Group, variable: str) -> Selection:
    """Find the arrays that `variable` names, and check their headers against the limits."""
    steps = tuple(int(number) if number else name for number, name in _STEP.findall(variable))
    if variable in root.names:  # The name of a variable may itself look like a path.
        steps = (variable,)
    walk = _Walk(root)
    walk.visit(root, steps, level=0, place=0, depth=0)
    if not walk.arrays:
        raise ValueError("it is empty")
    return Selection(tuple(walk.levels), walk.arrays, walk.places)


class _Walk:
    """Collects arrays depth first, so that a compressed file is read front to back."""

    def __init__(self, root: Group) -> None:
        self._root = root
        self.levels: list[Shape] = []
        self.arrays: list[Array] = []
        self.places: list[int] = []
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
        if isinstance(node, Group):
            self.visit(*self._enter_group(node, steps), level, place, depth + 1)
        elif isinstance(node, Cells):
            self._enter_cells(node, steps, level, place, depth + 1)
        elif steps:
            raise self._wrong_path(f"numbers come before {steps[0]!r}")
        else:
            self._collect(node, level, place)

    def _enter_group(self, group: Group, steps: Steps) -> tuple[Variable, Steps]:
        if len(steps) > 1 and isinstance(steps[0], int):  # A struct array's cells lie within each of its fields.
            member, rest = self._enter_group(group, steps[1:])
            if not isinstance(member, Cells) and steps[0] == 1:
                return member, rest
            return member, (steps[0], *rest)
        if not steps or isinstance(steps[0], int):
            raise self._wrong_path(f"it is a {group.kind}, so add a dot and one of its fields")
        for count in range(len(steps), 0, -1):  # A name in HDF5 may have dots of its own.
            name = ".".join(map(str, steps[:count]))
            if name in group.names:
                return group.member(name), steps[count:]
        missing = "variable" if group is self._root else "field"
        raise self._wrong_path(f"there is no {missing} {steps[0]!r}")

    def _enter_cells(self, cells: Cells, steps: Steps, level: int, place: int, depth: int) -> None:
        count = math.prod(cells.shape)
        outer_count = math.prod(map(math.prod, self.levels[:level]))
        if count * outer_count > MAX_CELLS:
            shapes = shapes_in_words((*self.levels[:level], cells.shape))
            raise ValueError(f"its {shapes} are past the limit of {MAX_CELLS:,} cells")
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
        items = outline(self._root)
        likely = [item for item in items if item.may_be_channels]
        return ValueError(f"{cause}; the file holds {listing(likely or items) or 'nothing'}")
