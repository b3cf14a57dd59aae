"""A legend above a chart, in rows of even length."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

_POINTS_PER_INCH = 72
# What the legend's own padding and that of the figure take of the width.
_MARGIN_POINTS = 12


class Item(NamedTuple):
    """A curve's sample, with its name."""

    handle: Any
    text: str


def add_legend(figure: Figure, items: Sequence[Item]) -> int:
    """Put the items above the figure's axes, to be read row by row. Return how many lines of text that takes."""
    widths = np.array([_width_points(item.text) for item in items])
    room = figure.get_figwidth() * _POINTS_PER_INCH - _MARGIN_POINTS
    for most_columns in range(len(items), 0, -1):
        rows = np.array_split(np.arange(len(items)), math.ceil(len(items) / most_columns))
        columns = list(zip_longest(*rows))
        if sum(max(widths[index] for index in column if index is not None) for column in columns) <= room:
            break
    # Matplotlib fills one column after another, so blanks must hold the places at the ends of the shorter rows.
    blank = Item(Line2D([], [], visible=False), "")
    placed = [blank if index is None else items[index] for column in columns for index in column]
    handles, texts = zip(*placed, strict=True)
    figure.legend(handles, texts, loc="outside upper center", ncols=len(columns), frameon=False)
    return max(sum(items[index].text.count("\n") + 1 for index in column if index is not None) for column in columns)


def _width_points(text: str) -> float:
    """Return the width of a text with its sample and the space between columns."""
    font = FontProperties()
    widest = max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n"))
    around = rcParams["legend.handlelength"] + rcParams["legend.handletextpad"] + rcParams["legend.columnspacing"]
    return float(widest + around * font.get_size_in_points())
