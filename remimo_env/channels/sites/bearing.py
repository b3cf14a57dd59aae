"""Where a site's panel should face."""

import warnings

import numpy as np

from remimo_env.channels.clusters import BEAMWIDTH_DEG, FRONT_TO_BACK_DB
from remimo_env.model.units import FloatArray

# Of equally good bearings, the first counts, and so the one that is nearest to +x.
_BEARINGS_DEG = np.array(sorted(range(-179, 181), key=abs))
# A sector element loses 12 dB times the square of the beamwidths off its axis, up to its front-to-back ratio.
_MOST_SQUARE_DEG = round(BEAMWIDTH_DEG**2 * FRONT_TO_BACK_DB / 12)
# A station in the middle of a site has half of it behind the panel at any bearing. So what counts is the share of the
# positions that a better bearing would bring to the front.
_MOST_NEEDLESSLY_BEHIND = 0.2
# The user's own line is this many calls above the warning.
_STACK_LEVEL = 4


def user_azimuths(powers: FloatArray, azimuths_deg: FloatArray) -> FloatArray:
    """Return the azimuth of the strongest path to each position that has one. Both arrays are (positions, paths)."""
    reached = np.flatnonzero(powers.any(axis=1))
    return azimuths_deg[reached, powers[reached].argmax(axis=1)] if len(reached) else np.empty(0)


def facing(azimuths_deg: FloatArray) -> float:
    """Return the whole degree at which a sector element loses the fewest dB towards the users, on average.

    Their mean direction would do for one sector, but between two streets it points at nobody. All sums are of whole
    numbers, so that every processor finds the same bearing.
    """
    users = np.bincount((np.round(azimuths_deg) % 360).astype(int), minlength=360)
    off_axis_deg = (np.arange(360) - _BEARINGS_DEG[:, None] + 180) % 360 - 180
    losses = np.minimum(off_axis_deg**2, _MOST_SQUARE_DEG) @ users
    return float(_BEARINGS_DEG[losses.argmin()])


def warn_of_users_behind(azimuths_deg: FloatArray, bearing_deg: float) -> None:
    """Say if a given or stored bearing turns the panel away from many users. A real panel may well stand so."""
    if len(azimuths_deg) == 0:
        return

    def behind(panel_deg: float) -> float:
        return float(np.mean(np.cos(np.radians(azimuths_deg - panel_deg)) < 0))

    facing_deg = facing(azimuths_deg)
    share_behind = behind(bearing_deg)
    by_chance = 3 / np.sqrt(len(azimuths_deg))  # Three deviations, for a few positions all around.
    if share_behind - behind(facing_deg) > max(_MOST_NEEDLESSLY_BEHIND, by_chance):
        warnings.warn(
            f"much of the site lies behind the panel: {share_behind:.0%} of the strongest paths leave through its "
            f"back. To face them, give bearing_deg={facing_deg:g}, or --bearing-deg {facing_deg:g}",
            stacklevel=_STACK_LEVEL,
        )
