"""`certify`: cut the box with the highest bound in two, again and again, until no bound is far above the best RE."""

import heapq
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.solvers.best import Best
from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.proof.bound import HIGH, LOW, priced_modes
from remimo_baselines.proof.boxes import examine, first_box, half_of
from remimo_env import Problem, evaluate
from remimo_env.model.checks import check_number
from remimo_env.model.objective import re_per_nat
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

DEFAULT_GAP = 0.01
DEFAULT_SECONDS = 60.0
# The open boxes take at most this much memory. Each needs the second number of bytes on top of its own numbers.
MAX_BYTES = 400e6
_BYTES_PER_BOX = 320
# A climb costs as much as a few boxes, so the search tries one for this many.
_BOXES_PER_CLIMB = 101
_SECONDS_PER_REPORT = 0.2


@dataclass(frozen=True, eq=False)
class Proof:
    """The best allocation found, and how far the global optimum can be above it."""

    power_w: FloatArray
    """(K, M) allocation."""
    re: float
    upper_re: float
    """No allocation within the budget has a higher RE, however the search ended."""
    proven: bool
    """Whether upper_re <= (1 + gap) * re, for the gap that was asked for."""
    boxes: int
    """How many boxes were bounded."""
    interrupted: bool = False
    """Whether Ctrl-C ended the search."""

    @property
    def gap(self) -> float:
        """The share of `re` by which the global optimum can exceed it."""
        return self.upper_re / self.re - 1 if self.re > 0 else 0.0


def certify(
    problem: Problem,
    gap: float = DEFAULT_GAP,
    seconds: float = DEFAULT_SECONDS,
    progress: Callable[[Proof], object] | None = None,
) -> Proof:
    """Bound the global optimum of a problem's RE, starting from the allocation of `best`.

    The gap mostly closes up to 16 user antennas in all, and stays wide at the paper's 32.

    Args:
        problem: Its Ω is taken as exact.
        gap: Stop once the bound is within this share of the best RE found.
        seconds: Or stop after searching for this long. Ctrl-C also stops the search, and returns what it has proven.
        progress: Is given the proof so far, a few times a second.
    """
    check_number("gap", gap)
    if seconds != math.inf:
        check_number("seconds", seconds)
    power_w = Best()(problem)
    if evaluate(problem, power_w).re == 0:  # No user has both a channel and a weight.
        return Proof(power_w, 0.0, 0.0, proven=True, boxes=0)
    return Search(problem, power_w, gap).run(seconds, progress)


class _Open(NamedTuple):
    """A box whose bound is too high. The highest bound sorts first."""

    minus_bound: float
    number: int
    column: int
    box: FloatArray


class Search:
    """Branch and bound, from an allocation with a positive RE."""

    def __init__(self, problem: Problem, power_w: FloatArray, gap: float) -> None:
        self._problem = problem
        self._gap = gap
        self._best = evaluate(problem, power_w).re, power_w
        gain, self._objective = kernel_inputs(problem)
        # The order of a user's modes does not change its rate. The strongest come first, since those are priced.
        strongest_first = np.argsort(-gain.sum(axis=2), axis=1)
        self._gain = np.take_along_axis(gain, strongest_first[:, :, None], axis=1)
        box = first_box(self._gain, problem.p_max_w, self._target_re / re_per_nat(self._objective, power_w.sum()))
        self._room = max(int(MAX_BYTES / (box.nbytes + _BYTES_PER_BOX)), 2)
        self._v = np.ones((problem.users, 2 ** priced_modes(box, problem.users), gain.shape[1]))
        self._mixed_power_w = np.zeros_like(power_w)
        self._open: list[_Open] = []
        self._boxes = 0
        # This is the highest bound of the boxes that are not kept.
        self._settled_re = 0.0
        self._upper_re = math.inf
        self._examine(box, math.inf)
        self._update_bound()

    def run(self, seconds: float, progress: Callable[[Proof], object] | None = None) -> Proof:
        """Cut boxes until the gap is closed, the time is up, or no box that is kept could lower the bound."""
        reported = now = time.monotonic()
        deadline = now + seconds
        try:
            while self._upper_re > max(self._target_re, self._settled_re) and now < deadline:
                self._cut_highest()
                now = time.monotonic()
                if progress and now > reported + _SECONDS_PER_REPORT:
                    reported = now
                    progress(self._proof())
        except KeyboardInterrupt:
            return self._proof(interrupted=True)
        return self._proof()

    @property
    def _target_re(self) -> float:
        return (1 + self._gap) * self._best[0]

    def _proof(self, interrupted: bool = False) -> Proof:
        re, power_w = self._best
        upper_re = max(self._upper_re, re)
        return Proof(power_w, re, upper_re, upper_re <= self._target_re, self._boxes, interrupted)

    def _cut_highest(self) -> None:
        minus_bound, _, column, box = heapq.heappop(self._open)
        for moved_end in LOW, HIGH:
            self._examine(half_of(self._objective, box, column, moved_end), -minus_bound)
        if len(self._open) > self._room:
            self._give_up_lower_half()
        self._update_bound()

    def _update_bound(self) -> None:
        """Note the highest bound. Only between two cuts do the boxes cover everything, and Ctrl-C can come in one."""
        self._upper_re = max(self._settled_re, -self._open[0].minus_bound if self._open else 0.0)

    def _examine(self, box: FloatArray, parent_re: float) -> None:
        """Bound a box, which lies in one with the bound `parent_re`, and keep it if it must be cut."""
        target_re = self._target_re
        bound, column = examine(self._gain, self._objective, box, target_re, parent_re, self._v, self._mixed_power_w)
        if not bound < parent_re:  # Unlike `>=`, this also catches NaN.
            bound = parent_re
        if bound <= max(target_re, self._settled_re):
            self._settled_re = max(self._settled_re, bound)
        else:
            heapq.heappush(self._open, _Open(-bound, self._boxes, column, box))
        if self._boxes % _BOXES_PER_CLIMB == 0:
            self._climb()
        self._boxes += 1

    def _climb(self) -> None:
        """Climb from the watts of the last open box, and keep the result if it is the best so far."""
        p_max_w = self._problem.p_max_w
        start_w = self._mixed_power_w * (p_max_w / max(self._mixed_power_w.sum(), p_max_w))
        power_w = Fast()(self._problem, start_w)
        re = evaluate(self._problem, power_w).re
        if re > self._best[0]:
            self._best = re, power_w

    def _give_up_lower_half(self) -> None:
        """Make room. The bound can then fall no lower than the highest of the boxes that go."""
        self._open.sort()  # A sorted list is a heap too.
        kept = len(self._open) // 2
        self._settled_re = max(self._settled_re, -self._open[kept].minus_bound)
        del self._open[kept:]
