"""What users cannot walk on, and what they would lose of a site without its owner knowing."""

import warnings

import numpy as np

from remimo_env.channels.sites.ground import on_other_floors, share_of_area, width_in_other_units
from remimo_env.model.units import FloatArray, IntArray

# If no part is this large, the ground has probably fallen apart by mistake.
_LEAST_SHARE_OF_LARGEST_PART = 0.1
# Some loss is usual: courtyards and the rims of the coverage take up to 5% of the area of Munich and Paris.
_LEAST_WALKABLE_AREA = 0.8
# Neighbours on a slope are about a spacing apart on the map. Those on two floors are at most 0.71 spacings apart.
_MOST_SPACINGS_BETWEEN_FLOORS = 0.75
# The user's own line is this many calls above a warning.
_STACK_LEVEL = 3
JOINING = "Trace it on a square grid, or set --spacing-m (spacing_m) to the widest gap that users should cross"


def check_stride(places_m: FloatArray, stride_m: float) -> None:
    """Refuse ground that is not in metres. In one step, a user would cross it again and again, nearly without end."""
    complaint = width_in_other_units(places_m)
    if complaint and stride_m > 0:
        raise ValueError(f"users would go {stride_m:.3g} m in a step, but {complaint}")


def check_one_floor(places_m: FloatArray, pairs: IntArray, spacing_m: float) -> None:
    """Refuse neighbours that lie above each other."""
    if on_other_floors(places_m, pairs[:, 0], pairs[:, 1], _MOST_SPACINGS_BETWEEN_FLOORS * spacing_m).any():
        raise ValueError(
            "users would pass through ceilings: some neighbouring positions lie above each other. "
            "Keep one floor with Site.subset, as in site.subset(site.positions_m[:, 2] < 3)"
        )


def warn_of_short_ways(places: int, pairs: int, largest_part: int, reach_m: float) -> None:
    """Say if the ground consists of small parts, such as separate roads. Users start in all of them."""
    # A grid whose rows are too far apart falls into mere lines, in which no position has a third neighbour.
    is_in_lines = pairs < places and 2 * largest_part <= places
    if is_in_lines or largest_part < _LEAST_SHARE_OF_LARGEST_PART * places:
        warnings.warn(
            f"users cannot go far on this site: of its {places:,} covered positions, at most {largest_part:,} "
            f"are connected by neighbours within {reach_m:.3g} m. {JOINING}",
            stacklevel=_STACK_LEVEL,
        )


def check_area(places_m: FloatArray, walkable: IntArray, gaps_m: FloatArray, reach_m: float) -> None:
    """Refuse routes that keep to a finer patch, which holds most of the positions but little of the area.

    Args:
        places_m: (positions, 3).
        walkable: The numbers of those that users can walk on.
        gaps_m: Each position's distance to the nearest other.
        reach_m: How far apart neighbours may be.
    """
    share = share_of_area(places_m, walkable)
    if share >= _LEAST_WALKABLE_AREA:
        return
    finding = (
        f"the routes keep to {share:.1%} of the site's covered area, where enough positions are within "
        f"{reach_m:.3g} m of each other"
    )
    lost_gap_m = np.median(np.delete(gaps_m, walkable))
    if lost_gap_m > reach_m:
        raise ValueError(
            f"{finding}. Elsewhere they are {lost_gap_m:.3g} m apart, so give --spacing-m {lost_gap_m:.3g} (spacing_m)"
        )
    warnings.warn(f"{finding}. The rest is courtyards and other small patches. {JOINING}", stacklevel=_STACK_LEVEL)
