"""How far rounding alone can take an allocation over its budget."""

from typing import Any

import numpy as np

# Numbers that were normalised in single precision miss the budget by a few parts in ten million, in any later type.
BUDGET_SLACK = 1 + 2e-6
# Each coarse type's relative spacing, and its smallest positive number.
_SPACINGS = {"float32": (2.0**-23, 2.0**-149), "float16": (2.0**-10, 2.0**-24), "bfloat16": (2.0**-7, 2.0**-133)}
# An entry is rounded when it is normalised and when it is scaled, and so are the sum and the budget. Each costs up to
# half a spacing, and the rest is margin.
_SPACINGS_PER_ENTRY = 3
# Libraries add in single precision or better, in about eight running sums. Each addition can lose one spacing.
_SUM_ERROR_PER_ENTRY = _SPACINGS["float32"][0] / 8


def most_after_rounding_w(p_max_w: Any, power_w: Any, entries: int) -> Any:
    """Return the largest total of `entries` powers that were meant to fit a budget, in the type that `power_w` has."""
    name = _type_name(power_w)
    if name not in _SPACINGS:
        return p_max_w * BUDGET_SLACK
    spacing, smallest = _SPACINGS[name]
    slack = BUDGET_SLACK + _SPACINGS_PER_ENTRY * spacing + entries * _SUM_ERROR_PER_ENTRY
    # A tiny entry is rounded to a multiple of the smallest number, first as a share and then in watts.
    return p_max_w * slack + entries * smallest / 2 * (p_max_w + 1)


def _type_name(values: Any) -> str:
    """Return the type of an array or a tensor, or of the first one in a list."""
    while isinstance(values, list | tuple):
        values = values[0]
    dtype = values.dtype if hasattr(values, "detach") else np.asarray(values).dtype
    return str(dtype).removeprefix("torch.")
