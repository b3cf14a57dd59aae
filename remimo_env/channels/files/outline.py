"""What a file holds, by its headers, and which of it may be the channels."""

import math
from collections import deque
from itertools import islice
from typing import NamedTuple

from remimo_env.channels.axes import Shape, without_ones
from remimo_env.channels.files.variables import (
    EMPTY,
    MAX_CELLS,
    MAX_DEPTH,
    Array,
    Cells,
    Group,
    Other,
    Variable,
    is_empty,
)

# Links can make a small file an endless tree, so an outline shows only this many variables below the top.
_MAX_NESTED_ENTRIES = 500
# The first cell that is not empty stands for all. It is looked for among this many.
_CELLS_TRIED = 32
_MAX_LISTED = 20


class Entry(NamedTuple):
    """A variable, or a field of one."""

    path: tuple[str, ...]
    levels: tuple[Shape, ...]
    """The shapes of the cell arrays and struct arrays on the way to it."""
    content: Variable

    @property
    def name(self) -> str:
        """What to give as `variable`."""
        return ".".join(self.path)

    @property
    def kind(self) -> str:
        """The type of its content, in words."""
        if isinstance(self.content, Array):
            return "empty" if is_empty(self.content) else "complex" if self.content.is_complex else "real"
        return "cell array" if isinstance(self.content, Cells) else self.content.kind

    @property
    def shape(self) -> Shape:
        """The shape of its content, where that has one."""
        return self.content.shape if isinstance(self.content, Array | Cells) else ()

    @property
    def shapes(self) -> str:
        """The shapes on the way and its own, in words."""
        return describe_shapes(self.levels, self.shape if isinstance(self.content, Array | Cells) else None)

    @property
    def size(self) -> int:
        """Its numbers, if all cells are like the first."""
        return math.prod(map(math.prod, self.levels)) * math.prod(self.shape)

    @property
    def may_be_channels(self) -> bool:
        """Scalars and lists of settings are often saved beside the channels."""
        if not isinstance(self.content, Array | Cells):
            return False
        cells = math.prod(map(math.prod, self.levels))
        if is_empty(self.content):
            return cells > _CELLS_TRIED
        axes = len(without_ones(self.shape))
        return len(self.shape) > 2 or axes > 1 or (axes == 1 and bool(self.levels))


def describe_shapes(levels: tuple[Shape, ...], shape: Shape | None) -> str:
    """Return "cells (1, 20) of (32, 4)", or only the last shape where there are no cells."""
    parts = [f"cells {level}" for level in levels]
    return " of ".join(parts if shape is None else [*parts, str(shape)])


def outline(root: Group) -> list[Entry]:
    """List a file's variables, each followed by its fields."""
    entries, room = [], _MAX_NESTED_ENTRIES
    # Level by level, so that the room goes to what is nearest the top. The numbers restore the order of a tree.
    waiting: deque[tuple[tuple[int, ...], Entry]] = deque()
    waiting.extend(((index,), _entry((name,), (), root)) for index, name in enumerate(root.names))
    while waiting:
        entries.append(waiting.popleft())
        order, (path, levels, content) = entries[-1]
        if isinstance(content, Group) and len(path) + len(levels) < MAX_DEPTH:
            for index, name in enumerate(islice(content.names, room)):
                waiting.append(((*order, index), _entry((*path, name), levels, content)))
                room -= 1
    return [entry for _, entry in sorted(entries, key=lambda pair: pair[0])]


def listing(entries: list[Entry]) -> str:
    """Name entries with their shapes, in one line."""
    named = [f"{entry.name!r} {entry.shapes or f'({entry.kind})'}" for entry in entries[:_MAX_LISTED]]
    return ", ".join(named) + (", ..." if len(entries) > _MAX_LISTED else "")


def choose(root: Group, axes: str | None) -> str:
    """Return the variable that evidently holds the channels, or ask for one."""
    entries = outline(root)
    top = [entry for entry in entries if len(entry.path) == 1]
    if not top:
        raise ValueError("the file is empty: it holds no variables")
    candidates = [entry for entry in entries if entry.may_be_channels]
    named = [entry for entry in top if entry.name.lower() == "omega" and entry.shape != ()]
    if len(named) == 1 and not any(_outdoes(entry, named[0], axes) for entry in candidates):
        return named[0].name
    plain = [entry for entry in candidates if len(entry.path) == 1]
    # A struct of settings may hold small matrices, and so may a variable beside a struct of channels.
    if not named and len(plain) == 1 and all(entry.size <= plain[0].size for entry in candidates):
        return plain[0].name
    if len(entries) == 1 or all(isinstance(entry.content, Other) for entry in entries):
        return top[0].name
    choices = [entry for entry in entries if entry.may_be_channels or entry in named] or entries
    nested = "; a dot leads into a struct or group" if any(len(entry.path) > 1 for entry in choices) else ""
    raise ValueError(f"say which variable holds the channels (variable=, --variable): {listing(choices)}{nested}")


def _outdoes(rival: Entry, omega: Entry, axes: str | None) -> bool:
    """In papers on precoding, omega is as often the users' weights: a vector, or one for each drop."""
    if rival.size <= omega.size or omega.levels or len(omega.shape) > 2:
        return False
    if axes is None:
        return not omega.may_be_channels
    if len(without_ones(rival.shape)) > len(axes):
        return False
    beams_are_longest = axes.index("m") < len(omega.shape) and omega.shape[axes.index("m")] == max(omega.shape)
    return not (omega.may_be_channels and beams_are_longest)


def _entry(path: tuple[str, ...], levels: tuple[Shape, ...], parent: Group) -> Entry:
    try:
        content = parent.member(path[-1])
        while isinstance(content, Cells) and _can_enter(content, len(path) + len(levels)):
            levels += (content.shape,)
            content = next((cell for cell in islice(content.items(), _CELLS_TRIED) if not is_empty(cell)), EMPTY)
    except ValueError as error:  # It does no harm unless it is asked for.
        content = Other("damaged", str(error))
    return Entry(path, levels, content)


def _can_enter(cells: Cells, depth: int) -> bool:
    return 0 < math.prod(cells.shape) <= MAX_CELLS and depth < MAX_DEPTH
