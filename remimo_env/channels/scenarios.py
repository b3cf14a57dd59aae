"""The built-in channel scenarios."""

from typing import NamedTuple

import numpy as np

from remimo_env.channels.clusters import ALWAYS_LOS, LOS_BY_DISTANCE, NEVER_LOS
from remimo_env.channels.coupling import Tables, array_tables, draw_drop
from remimo_env.channels.streams import next_keys
from remimo_env.model.checks import Sizes, check_name, check_sizes
from remimo_env.model.units import FloatArray

DEFAULT_SCENARIO = "suburban-macro"
DEFAULT_SIZES = Sizes(8, 4, 128)
PATHLOSS_MODELS = ("equal", "distance")
SCENARIOS = {
    DEFAULT_SCENARIO: NEVER_LOS,
    "suburban-macro-los": ALWAYS_LOS,
    "suburban-macro-mixed": LOS_BY_DISTANCE,
}


class Scenario(NamedTuple):
    """A scenario at given array sizes, as `draw_drop` takes it."""

    los_mode: int
    by_distance: bool
    tables: Tables


def make_scenario(name: str, sizes: Sizes, pathloss: str) -> Scenario:
    """Look up a scenario for checked sizes."""
    check_name("scenario", name, SCENARIOS)
    check_name("pathloss", pathloss, PATHLOSS_MODELS)
    return Scenario(SCENARIOS[name], pathloss == "distance", array_tables(sizes.user_antennas, sizes.beams))


def draw_omega(
    scenario: str = DEFAULT_SCENARIO,
    users: int = DEFAULT_SIZES.users,
    user_antennas: int = DEFAULT_SIZES.user_antennas,
    beams: int = DEFAULT_SIZES.beams,
    seed: int | np.random.Generator | None = None,
    pathloss: str = "equal",
) -> FloatArray:
    """Draw one drop of users from the cluster model.

    Args:
        scenario: "suburban-macro" (no line of sight), "suburban-macro-los" or "suburban-macro-mixed".
        users: K.
        user_antennas: N.
        beams: M, the number of base-station antennas.
        seed: The same seed gives the same drop as `env.reset(seed=seed)`. A generator is advanced.
        pathloss: "equal" gives every user a mean gain of -120 dB. "distance" gives each its own, with shadowing.

    Returns:
        (K, N, M) linear gains. Rows are receive eigenmodes, strongest first.
    """
    sizes = check_sizes(users, user_antennas, beams)
    model = make_scenario(scenario, sizes, pathloss)
    omega = np.empty(sizes)
    draw_drop(next_keys([np.random.default_rng(seed)]), *model, omega)
    return omega
