"""The ways over a site's covered ground, and users' routes along them.

Suites are stored as seeds, so a route must be the same everywhere. Lengths are therefore whole numbers, and of two
equally short ways, the positions' numbers decide.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from remimo_env.channels.sites.ground import squares_of
from remimo_env.channels.sites.street_checks import (
    JOINING,
    check_area,
    check_one_floor,
    check_stride,
    warn_of_short_ways,
)
from remimo_env.channels.streams import Keys, between, uniform
from remimo_env.model.units import FloatArray, IntArray
from remimo_env.runtime.jit import inlined, kernel, subroutine

# Neighbours are at most this many times the usual spacing apart. On a square grid, that includes the diagonals.
_REACH = 1.5
_ROUNDING = 1e-9
# A connected part with fewer positions is a courtyard or a stray patch, and nobody walks there.
_SMALLEST_PART = 10
_LENGTH_UNITS_PER_SPACING = 2**16
# In a fine patch of a coarse grid, all positions are each other's neighbours. This many pairs take about 1 GB.
_MAX_PAIRS = 2**24


class Streets(NamedTuple):
    """The positions that users can walk on. They are sorted by their connected part, and numbered in that order."""

    places_m: FloatArray
    """(positions, 3)."""
    part_ranges: IntArray
    """(positions, 2) the first number in each position's part, and the first after it."""
    first_neighbour: IntArray
    """(positions + 1,) position p has `neighbours[first_neighbour[p] : first_neighbour[p + 1]]`."""
    neighbours: IntArray
    units_per_m: float


class Routes(NamedTuple):
    """Where K users are at each step: on the way from one position to its neighbour. Each array is (steps, K)."""

    behind: IntArray
    ahead: IntArray
    progress: FloatArray
    """The part of that way that is done, from 0 to 1."""


def find_streets(
    positions_m: FloatArray, thinned_to_m: float | None = None, longest_stride_m: float = 0.0
) -> tuple[Streets, IntArray]:
    """Return the streets over some covered positions, and which of those they consist of.

    Args:
        positions_m: (positions, 3).
        thinned_to_m: The site's `spacing_m`.
        longest_stride_m: The farthest that a user goes in one step.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Of several positions at one place, the first counts.
    distinct = np.sort(np.unique(positions_m, axis=0, return_index=True)[1])
    if len(distinct) < 2:
        raise ValueError("the site has no connected ground to move on: it is covered at one place only")
    places_m = positions_m[distinct]
    check_stride(places_m, longest_stride_m)
    gaps_m = KDTree(places_m).query(places_m, k=2)[0][:, 1]
    spacing_m = float(np.median(gaps_m))
    graph = _neighbour_graph(places_m, spacing_m, thinned_to_m)
    # Every link is there in both directions, so these are the plain parts. Asking so spares SciPy a transposed copy.
    _, labels = connected_components(graph, connection="strong")
    _, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
    smallest = max(2, min(_SMALLEST_PART, len(distinct) // 2))
    walkable = np.flatnonzero(sizes[labels] >= smallest)
    if 2 * len(walkable) < len(distinct):
        raise ValueError(
            f"the site has no connected ground to move on: of its {len(distinct):,} covered positions, only "
            f"{len(walkable):,} are in chains of {smallest} or more neighbours within {_REACH * spacing_m:.3g} m. "
            f"{JOINING}, or give tracks"
        )
    check_stride(places_m[walkable], longest_stride_m)
    check_area(places_m, walkable, gaps_m, _REACH * spacing_m)
    warn_of_short_ways(len(places_m), graph.nnz // 2, sizes.max(), _REACH * spacing_m)
    # The parts are sorted by the number of their first position, since SciPy may label them in any order.
    parts = firsts[labels]
    walkable = walkable[np.argsort(parts[walkable], kind="stable")]
    sorted_parts = parts[walkable]
    part_ranges = np.stack([np.searchsorted(sorted_parts, sorted_parts, side) for side in ("left", "right")], axis=1)
    graph = graph[walkable][:, walkable]
    graph.sort_indices()
    links = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    units_per_m = _LENGTH_UNITS_PER_SPACING / 2.0 ** round(math.log2(spacing_m))
    return Streets(places_m[walkable], part_ranges, *links, units_per_m), distinct[walkable]


def _neighbour_graph(places_m: FloatArray, spacing_m: float, thinned_to_m: float | None) -> Any:
    """Return a sparse matrix that is true for each two neighbours, both ways round."""
    from scipy.sparse import csr_array

    remedy = f"give --spacing-m {spacing_m:.3g} (spacing_m)"
    pairs = _pairs_within(places_m, _REACH * spacing_m * (1 + _ROUNDING), 2, remedy)
    if thinned_to_m is not None:
        # Thinning leaves uneven gaps, such as 4, 4, 4 and 8 m, which would cut a street into pieces. So positions
        # whose squares touch, at an edge or at a corner, are neighbours too.
        squares = squares_of(places_m, thinned_to_m)
        in_adjacent_squares = _pairs_within(np.stack([squares.real, squares.imag], axis=1), 1, np.inf, remedy)
        pairs = np.concatenate([pairs, in_adjacent_squares])
    check_one_floor(places_m, pairs, spacing_m)
    one_way = csr_array((np.ones(len(pairs), bool), pairs.T), shape=(len(places_m), len(places_m)))
    return one_way + one_way.T


def _pairs_within(points: FloatArray, reach: float, norm: float, remedy: str) -> IntArray:
    """Return (pairs, 2) the points that are within reach of each other. They are counted before they are listed."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    count = (tree.count_neighbors(tree, reach, norm) - len(points)) // 2
    if count > _MAX_PAIRS:
        raise ValueError(
            f"the site has {count:,} pairs of neighbouring positions, past the limit of {_MAX_PAIRS:,} for routes: "
            f"some of it is traced far more finely than the rest. To even it out, {remedy}"
        )
    return tree.query_pairs(reach, norm, output_type="ndarray").astype(np.int32)


def draw_routes(streets: Streets, key: Keys, starts: IntArray, steps: int, strides_m: tuple[float, float]) -> Routes:
    """Advance the key to send users from their `starts` to one random destination after another.

    Each user covers a distance per step that is drawn once, from the range `strides_m`.
    """
    shape = steps, len(starts)
    routes = Routes(np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape))
    _walk_all(streets, key, starts, *strides_m, routes)
    return routes


@kernel
def _walk_all(streets: Streets, key: Keys, starts: IntArray, least_m: float, most_m: float, routes: Routes) -> None:
    own_key = np.empty(1, np.uint64)
    for user in range(len(starts)):
        stride_m = between(key, least_m, most_m)
        # With a key of its own, a user takes the same route however long the episode is.
        own_key[0] = np.uint64(uniform(key) * 2.0**53)
        _walk(streets, own_key, starts[user], stride_m, routes, user)


@subroutine
def _walk(streets: Streets, key: Keys, here: int, stride_m: float, routes: Routes, user: int) -> None:
    """Fill one user's column of the routes."""
    onwards = np.empty(len(streets.places_m), np.int64)
    destination = here
    past_here_m = 0.0
    step = 0
    while step < len(routes.progress):
        if here == destination:
            destination = _draw_destination(streets, key, here)
            _find_way(streets, here, destination, onwards)
        length_m = _distance_m(streets.places_m, here, onwards[here])
        if past_here_m >= length_m:
            past_here_m -= length_m
            here = onwards[here]
        else:
            routes.behind[step, user] = here
            routes.ahead[step, user] = onwards[here]
            routes.progress[step, user] = past_here_m / length_m
            past_here_m += stride_m
            step += 1


@inlined
def _draw_destination(streets: Streets, key: Keys, here: int) -> int:
    """Draw any other position of the same part."""
    first = streets.part_ranges[here, 0]
    others = streets.part_ranges[here, 1] - first - 1
    destination = first + int(uniform(key) * others)
    return destination + 1 if destination >= here else destination


@subroutine
def _find_way(streets: Streets, start: int, destination: int, onwards: IntArray) -> None:
    """Write each position's next one on a shortest way into `onwards`. This is A*, from the destination backwards."""
    places_m, units_per_m = streets.places_m, streets.units_per_m
    lengths = np.empty(len(places_m), np.int64)
    lengths.fill(-1)
    lengths[destination] = 0
    # Each entry holds the least length of a whole way through a position, the position, and its length so far.
    frontier = [(0, destination, 0)]
    while True:
        _, position, length = heapq.heappop(frontier)
        if position == start:
            return
        if length > lengths[position]:
            continue
        for entry in range(streets.first_neighbour[position], streets.first_neighbour[position + 1]):
            neighbour = streets.neighbours[entry]
            reached = length + math.ceil(units_per_m * _distance_m(places_m, position, neighbour))
            if lengths[neighbour] < 0 or reached < lengths[neighbour]:
                lengths[neighbour] = reached
                onwards[neighbour] = position
                beeline = math.floor(units_per_m * _distance_m(places_m, neighbour, start))
                heapq.heappush(frontier, (reached + beeline, neighbour, reached))


@inlined
def _distance_m(places_m: FloatArray, first: int, second: int) -> float:
    square = 0.0
    for axis in range(3):
        difference = places_m[first, axis] - places_m[second, axis]
        square += difference * difference
    return math.sqrt(square)
