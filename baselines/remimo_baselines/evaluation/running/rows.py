"""What a benchmark keeps of each allocator on each problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from remimo_env.model.units import FloatArray


class Row(NamedTuple):
    """One allocator's result on one problem or episode. Where it failed, it sent nothing.

    Users unpack rows, and journals store them: a new field goes last, and has a default.
    """

    problem: int
    drop: int
    p_max_dbm: float
    allocator: str
    re: float
    """On the true Ω. Of an episode, the fair RE."""
    mm_re: float
    best_re: float
    se: float
    ee: float
    transmit_power_w: float
    users_served: int
    jain: float
    seconds: float
    """Per decision."""
    monte_carlo_re: float | None
    monte_carlo_mm_re: float | None
    failure: str
    """The first cause, or else empty."""
    pilot_dbm: float | None = None
    training_seed: int = 0
    """Which of an entry's allocators this is, counted from 0 in the order that they were given."""
    steps: int | None = None
    """Only an episode has this field, and the next two."""
    failed_steps: int | None = None
    worst_rate: float | None = None
    """The lowest of the users' mean rates."""
    unconverged: int | None = None
    """How many solves did not converge. Only a built-in solver has this field."""
    rates: tuple[float, ...] | None = None
    """Each user's, in bit/s/Hz; of an episode, the means. Releases before 1.4.0 did not keep them."""
    upper_re: float | None = None
    """No allocation has a higher RE. Only some suites store such a bound."""


def shares(rows: Sequence[Row], value: str = "re", reference: str = "mm_re") -> FloatArray:
    """Divide one field of each row by another."""
    return np.array([getattr(row, value) / getattr(row, reference) for row in rows])


def answered(row: Row) -> bool:
    """Tell whether the allocator gave at least one valid answer."""
    return not row.failure or row.failed_steps != row.steps


def have_rates(rows: Sequence[Row]) -> bool:
    """Tell whether all of these rows hold the users' rates."""
    return all(row.rates is not None for row in rows)


def user_rates(rows: Sequence[Row]) -> FloatArray:
    """Return the (rows, K) rates of rows that have them."""
    return np.array([row.rates for row in rows], dtype=np.float64)


def count_drops(rows: Sequence[Row]) -> int:
    """Return how many drops some rows come from."""
    return len({row.drop for row in rows})
