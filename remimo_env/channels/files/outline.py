"""What a file holds, by its headers, and which of it may be the channels."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from remimo_env.channels.axes import Shape, without_ones
from remimo_env.channels.files.patterns import folded
from remimo_env.channels.files.variables import EMPTY, MAX_CELLS, MAX_DEPTH, Array, Cells, Group, Unsupported, Variable

# Links can make a small file an endless tree, so an outline shows only this many variables below the top.
_MAX_NESTED_ITEMS = 500
# The first cell that is not empty stands for all. It is looked for among this many.
_CELLS_TRIED = 256
_MAX_LISTED = 20


class OutlineItem(NamedTuple):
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
    def may_be_channels(self) -> bool:
        """Whether it is a matrix or more. Scalars and lists of settings are often saved beside the channels."""
        if 0 in self.shape:  # A ray tracer's first users may have no paths, and later cells were not looked at.
            return math.prod(map(math.prod, self.levels)) > _CELLS_TRIED
        long_axes = len(without_ones(self.shape)) + bool(self.levels)  # All the cells count as one more axis.
        return len(self.shape) > 2 or long_axes > 1


def shapes_in_words(levels: tuple[Shape, ...], shape: Shape = ()) -> str:
    """Return "cells (1, 20) of (32, 4)", or only the last shape where there are no cells."""
    parts = [f"cells {level}" for level in levels]
    if shape:
        parts.append(str(shape))
    return " of ".join(parts)


def outline(root: Group, fold: bool = False) -> list[OutlineItem]:
    """List a file's variables, each followed by its fields. With `fold`, numbered names share one item."""
    if fold:
        root = _folded_throughout(root)
    items = []
    room = _MAX_NESTED_ITEMS
    # The search goes level by level, so that the limit cuts off the deepest fields. Each item carries the indices
    # of its path, by which the list is sorted back into the order of a tree.
    waiting: deque[tuple[tuple[int, ...], OutlineItem]] = deque()
    for index, name in enumerate(root.names):
        waiting.append(((index,), _field_item(root, OutlineItem((), (), root), name)))
    while waiting:
        order, item = waiting.popleft()
        items.append((order, item))
        if isinstance(item.content, Group) and len(item.path + item.levels) < MAX_DEPTH:
            for index, name in enumerate(islice(item.content.names, room)):
                waiting.append(((*order, index), _field_item(root, item, name)))
                room -= 1
    return [item for _, item in sorted(items, key=lambda pair: pair[0])]


def listing(items: list[OutlineItem]) -> str:
    """Name items with their shapes, in one line."""
    descriptions = []
    for item in items[:_MAX_LISTED]:
        shapes = shapes_in_words(item.levels, item.shape) or f"({item.kind})"
        descriptions.append(f"{item.name!r} {shapes}")
    if len(items) > _MAX_LISTED:
        descriptions.append("...")
    return ", ".join(descriptions)


def choose(root: Group, axes: str | None) -> str:
    """Return the only matrix or the one named omega, or ask which variable holds the channels."""
    items = outline(root)
    top = [item for item in items if len(item.path) == 1]
    if not top:
        raise ValueError("the file is empty: it holds no variables")
    candidates = [item for item in items if item.may_be_channels]
    named = [item for item in top if item.name.lower() == "omega" and item.shape != ()]
    if len(named) == 1 and not (candidates and _may_be_weights(named[0], axes)):
        return named[0].name
    if len(candidates) == 1 and named in ([], candidates):
        return candidates[0].name
    if len(items) == 1 or all(isinstance(item.content, Unsupported) for item in items):
        return top[0].name
    items = outline(root, fold=True)
    choices = [item for item in items if item.may_be_channels or item.name.lower() == "omega"] or items
    nested = "; a dot leads into a struct or group" if any(len(item.path) > 1 for item in choices) else ""
    several = "; a pattern with *, or a list with commas, reads several variables as the cells of one"
    question = "say which variable holds the channels (variable=, --variable)"
    raise ValueError(f"{question}: {listing(choices)}{nested}{several}")


def _folded_throughout(group: Group) -> Group:
    def member(name: str) -> Variable:
        content = group.member(name)
        return _folded_throughout(content) if isinstance(content, Group) else content

    return folded(group._replace(member=member))


def _may_be_weights(omega: OutlineItem, axes: str | None) -> bool:
    """In papers on precoding, omega is as often the users' weights: a vector, or one for each drop."""
    has_fewer_axes = not omega.levels and len(omega.shape) == 2 and len(axes or "") > 2
    has_users = bool(set("dk") & set(axes or "k"))
    return has_users and (has_fewer_axes or not omega.may_be_channels)


def _field_item(root: Group, parent: OutlineItem, name: str) -> OutlineItem:
    """Return a field with the first content that it has in any cell."""
    path = (*parent.path, name)
    try:
        first = next(_in_each_cell(parent, (name,)))
        if 0 in first.shape and first.levels:
            tried = islice(_in_each_cell(OutlineItem((), (), root), path), _CELLS_TRIED)
            first = next((item for item in tried if 0 not in item.shape), first)
        return OutlineItem(path, first.levels, first.content)
    except ValueError as error:  # A damaged variable does no harm unless the user asks for it.
        return OutlineItem(path, parent.levels, Unsupported("damaged", str(error)))


def _in_each_cell(item: OutlineItem, fields: tuple[str, ...]) -> Iterator[OutlineItem]:
    """Follow the fields from an item, through all cells on the way."""
    path, levels, content = item
    if isinstance(content, Cells) and 0 < math.prod(content.shape) <= MAX_CELLS and len(path + levels) < MAX_DEPTH:
        for cell in content.items():
            yield from _in_each_cell(OutlineItem(path, (*levels, content.shape), cell), fields)
    elif fields and isinstance(content, Group) and fields[0] in content.names:
        yield from _in_each_cell(OutlineItem((*path, fields[0]), levels, content.member(fields[0])), fields[1:])
    elif fields:  # This cell lacks the field.
        yield item._replace(content=EMPTY)
    else:
        yield item
