"""What a file holds, by its headers, and which of it may be the channels."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from remimo_env.channels.axes import Shape, without_ones
from remimo_env.channels.files.variables import EMPTY, MAX_CELLS, MAX_DEPTH, Array, Cells, Group, Other, Variable

# Links can make a small file an endless tree, so an outline shows only this many variables below the top.
_MAX_NESTED_ENTRIES = 500
# The first cell that is not empty stands for all. It is looked for among this many.
_CELLS_TRIED = 256
_MAX_LISTED = 20


class Entry(NamedTuple):
    """A variable, or a field of one."""

    path: tuple[str, ...]
    levels: tuple[Shape, ...]
    """The shapes of the cell arrays and struct arrays on the way to it."""
    content: Variable
    starts_empty: bool = False
    """Whether its first cell is empty and others may not be, as in a ray tracer's output. `size` then says little."""

    @property
    def name(self) -> str:
        """What to give as `variable`."""
        return ".".join(self.path)

    @property
    def kind(self) -> str:
        """The type of its content, in words."""
        if isinstance(self.content, Array):
            if 0 in self.shape:
                return "empty"
            return "complex" if self.content.is_complex else "real"
        if isinstance(self.content, Cells):
            return "cell array"
        return self.content.kind

    @property
    def shape(self) -> Shape:
        """The shape of its content, where that has one."""
        return self.content.shape if isinstance(self.content, Array | Cells) else ()

    @property
    def size(self) -> int:
        """How many numbers it holds, if all cells are like the first that is not empty."""
        return math.prod(map(math.prod, (*self.levels, self.shape)))

    @property
    def may_be_channels(self) -> bool:
        """Whether it is a matrix or more. Scalars and lists of settings are often saved beside the channels."""
        long_axes = len(without_ones(self.shape))
        if self.levels:  # All the cells together count as one more axis.
            long_axes += 1
        is_matrix = len(self.shape) > 2 or long_axes > 1
        return is_matrix and (self.size > 0 or self.starts_empty)


def shapes_in_words(levels: tuple[Shape, ...], shape: Shape = ()) -> str:
    """Return "cells (1, 20) of (32, 4)", or only the last shape where there are no cells."""
    parts = [f"cells {level}" for level in levels]
    if shape:
        parts.append(str(shape))
    return " of ".join(parts)


def outline(root: Group) -> list[Entry]:
    """List a file's variables, each followed by its fields."""
    entries = []
    room = _MAX_NESTED_ENTRIES
    # The search goes level by level, so that the limit cuts off the deepest fields. Each entry carries the indices
    # of its path, by which the list is sorted back into the order of a tree.
    waiting: deque[tuple[tuple[int, ...], Entry]] = deque()
    for index, name in enumerate(root.names):
        waiting.append(((index,), _entry(root, Entry((), (), root), name)))
    while waiting:
        order, entry = waiting.popleft()
        entries.append((order, entry))
        if isinstance(entry.content, Group) and len(entry.path + entry.levels) < MAX_DEPTH:
            for index, name in enumerate(islice(entry.content.names, room)):
                waiting.append(((*order, index), _entry(root, entry, name)))
                room -= 1
    return [entry for _, entry in sorted(entries, key=lambda pair: pair[0])]


def listing(entries: list[Entry]) -> str:
    """Name entries with their shapes, in one line."""
    descriptions = []
    for entry in entries[:_MAX_LISTED]:
        shapes = shapes_in_words(entry.levels, entry.shape) or f"({entry.kind})"
        descriptions.append(f"{entry.name!r} {shapes}")
    if len(entries) > _MAX_LISTED:
        descriptions.append("...")
    return ", ".join(descriptions)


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
    if not named and len(plain) == 1 and all(_is_smaller(entry, plain[0]) for entry in candidates):
        return plain[0].name
    if len(entries) == 1 or all(isinstance(entry.content, Other) for entry in entries):
        return top[0].name
    choices = [entry for entry in entries if entry.may_be_channels or entry in named] or entries
    nested = "; a dot leads into a struct or group" if any(len(entry.path) > 1 for entry in choices) else ""
    raise ValueError(f"say which variable holds the channels (variable=, --variable): {listing(choices)}{nested}")


def _is_smaller(rival: Entry, plain: Entry) -> bool:
    """Tell whether a rival is at most as large as a top-level variable.

    Cells of unknown sizes never count as smaller than a real matrix, which may be the users' positions.
    """
    may_be_positions = plain.kind == "real" and len(plain.shape) == 2 and not plain.levels
    return rival.size <= plain.size and not (rival.starts_empty and may_be_positions)


def _outdoes(rival: Entry, omega: Entry, axes: str | None) -> bool:
    """Tell whether a rival is more likely to hold the channels than the variable named omega.

    In papers on precoding, omega is as often the users' weights: a vector, or one for each drop.
    """
    if rival.size <= omega.size or omega.levels or len(omega.shape) > 2:
        return False
    if axes is None:
        return not omega.may_be_channels
    if len(without_ones(rival.shape)) > len(axes):
        return False
    beam_axis = axes.replace("b", "m").index("m")
    beams_are_longest = beam_axis < len(omega.shape) and omega.shape[beam_axis] == max(omega.shape)
    return not (omega.may_be_channels and beams_are_longest)


def _entry(root: Group, parent: Entry, name: str) -> Entry:
    """Return a field with the first content that it has in any cell."""
    path = (*parent.path, name)
    try:
        first = next(_in_each_cell(parent, (name,)))
        starts_empty = parent.starts_empty
        if 0 in first.shape and first.levels:
            tried = islice(_in_each_cell(Entry((), (), root), path), _CELLS_TRIED)
            first = next((entry for entry in tried if 0 not in entry.shape), first)
            starts_empty = first.size > 0 or math.prod(map(math.prod, first.levels)) > _CELLS_TRIED
        return Entry(path, first.levels, first.content, starts_empty)
    except ValueError as error:  # A damaged variable does no harm unless the user asks for it.
        return Entry(path, parent.levels, Other("damaged", str(error)))


def _in_each_cell(entry: Entry, fields: tuple[str, ...]) -> Iterator[Entry]:
    """Follow the fields from an entry, through all cells on the way."""
    path, levels, content, _ = entry
    if isinstance(content, Cells) and 0 < math.prod(content.shape) <= MAX_CELLS and len(path + levels) < MAX_DEPTH:
        for cell in content.items():
            yield from _in_each_cell(Entry(path, (*levels, content.shape), cell), fields)
    elif fields and isinstance(content, Group) and fields[0] in content.names:
        yield from _in_each_cell(Entry((*path, fields[0]), levels, content.member(fields[0])), fields[1:])
    elif fields:  # This cell lacks the field.
        yield entry._replace(content=EMPTY)
    else:
        yield entry
