"""Users who move through the cluster model. At every step, a drop has the static scenario's statistics.

Each random number behind a user's paths becomes a function of the distance that it has moved: a sum of a few
sinusoids with normal amplitudes and frequencies. Such a sum is exactly standard normal everywhere, is smooth,
has the correlation exp(−d² / L²) at the distance d, and needs no memory of the past.
"""

import math
from typing import Any

import numpy as np

from remimo_env.channels.clusters import (
    ALWAYS_LOS,
    CLUSTER_ROWS,
    FARTHEST_M,
    HALF_SECTOR_DEG,
    MOST_CLUSTERS,
    NEAREST_M,
    NEVER_LOS,
    SHADOWING,
    Place,
    draw_place,
    los_probability,
    make_paths,
)
from remimo_env.channels.coupling import Tables, couple
from remimo_env.channels.files.variables import check_entries
from remimo_env.channels.scenarios import DEFAULT_SCENARIO, DEFAULT_SIZES, make_scenario
from remimo_env.channels.streams import Keys, between, next_keys, normal
from remimo_env.model.checks import check_count, check_number, check_range, check_sizes
from remimo_env.model.units import ComplexArray, FloatArray
from remimo_env.runtime.jit import inlined, kernel, subroutine
from remimo_env.runtime.simd import total

DEFAULT_SPEED_KMH = (3.0, 60.0)
DEFAULT_STEPS = 50
DEFAULT_STEP_S = 0.1

# The indices of a user's random numbers. The rows of its clusters follow the first five.
_SIGHT = 0
_PLACE_SHADOWING = 1
_DEPARTURE_SPREAD = 2
_ARRIVAL_SPREAD = 3
_K_FACTOR = 4
_FIRST_CLUSTER = 5
# The correlation distance L of each number. For the spreads and the shadowing, it is C1's value without line of sight,
# even for a user who has line of sight. The clusters' L makes the beams change as fast as QuaDRiGa's do.
_CLUSTER_M = 22.0
_CORRELATION_M = np.array([50.0, 50.0, 30.0, 30.0, 10.0, *[_CLUSTER_M] * (len(CLUSTER_ROWS) * MOST_CLUSTERS)])
_SINUSOIDS = 3
# Line of sight fades in and out while its uniform number is within this of its probability: a few metres.
_FADING_SIGHT = 0.01

Users = tuple[ComplexArray, ComplexArray, FloatArray, ComplexArray, ComplexArray]
"""K users on their way, as a plain tuple, which enters a kernel fastest:

- (K,) positions in metres from the base station, which looks along the real axis;
- (K,) strides in metres per step;
- (K,) the direction in which a user's array sees the base station, less its direction from there, in degrees;
- (K, numbers, sinusoids) sinusoids, whose real parts add up to the numbers;
- of the same shape, the turns that a step multiplies them by.
"""


def draw_tracks(
    scenario: str = DEFAULT_SCENARIO,
    users: int = DEFAULT_SIZES.users,
    user_antennas: int = DEFAULT_SIZES.user_antennas,
    beams: int = DEFAULT_SIZES.beams,
    seed: int | np.random.Generator | None = None,
    pathloss: str = "equal",
    *,
    speed_kmh: float | tuple[float, float] = DEFAULT_SPEED_KMH,
    steps: int = DEFAULT_STEPS,
    step_s: float = DEFAULT_STEP_S,
) -> FloatArray:
    """Return the (steps, K, N, M) gains of one episode. The arguments are those of `draw_omega` and ReMimoMobile-v0."""
    sizes = check_sizes(users, user_antennas, beams)
    check_entries((check_count("steps", steps), *sizes))
    model = make_scenario(scenario, sizes, pathloss)
    tracks = np.empty((steps, *sizes))
    key = next_keys([np.random.default_rng(seed)])
    moving = start_users(key, sizes.users, *stride_range(speed_kmh, step_s))
    for omega in tracks:
        advance(moving, *model, omega)
    return tracks


def stride_range(speed_kmh: Any, step_s: Any) -> tuple[float, float]:
    """Check the speeds and the time between steps, and return the least and the most metres per step."""
    slowest, fastest = check_range("speed_kmh", speed_kmh)
    metres_per_kmh = check_number("step_s", step_s, positive=True) / 3.6
    if fastest * metres_per_kmh > FARTHEST_M:
        raise ValueError(
            f"at a speed_kmh of {fastest:g}, a step_s of {float(step_s):g} seconds is past the limit of "
            f"{FARTHEST_M:g} m a step"
        )
    return slowest * metres_per_kmh, fastest * metres_per_kmh


@kernel
def start_users(key: Keys, count: int, least_m: float, most_m: float) -> Users:
    """Place users as the static scenarios do, each with a heading and a stride of its own."""
    position = np.empty(count, np.complex128)
    stride = np.empty(count, np.complex128)
    facing_deg = np.empty(count)
    shape = (count, len(_CORRELATION_M), _SINUSOIDS)
    sinusoids = np.empty(shape, np.complex128)
    turns = np.empty(shape, np.complex128)
    for k in range(count):
        direction_deg, facing_deg[k], distance_m = draw_place(key)
        stride_m = between(key, least_m, most_m)
        position[k] = distance_m * _unit(math.radians(direction_deg))
        stride[k] = stride_m * _unit(between(key, -math.pi, math.pi))
        for number in range(shape[1]):
            for each in range(_SINUSOIDS):
                sinusoids[k, number, each] = complex(normal(key), normal(key)) / math.sqrt(_SINUSOIDS)
                turns[k, number, each] = _unit(math.sqrt(2.0) * normal(key) * stride_m / _CORRELATION_M[number])
    return position, stride, facing_deg, sinusoids, turns


@kernel
def advance(users: Users, los_mode: int, by_distance: bool, tables: Tables, omega: FloatArray) -> None:
    """Fill (K, N, M) `omega` where the users are, and move them on by one step."""
    position, stride, facing_deg, sinusoids, turns = users
    numbers = np.empty(len(_CORRELATION_M))
    for k in range(len(omega)):
        for number in range(len(numbers)):
            summed = 0.0
            for each in range(_SINUSOIDS):
                summed += sinusoids[k, number, each].real
            numbers[number] = summed
        _couple_user(position[k], facing_deg[k], numbers, los_mode, by_distance, tables, omega[k])
        # Turning back on the spot, in place of a step out of the cell, keeps the users spread uniformly.
        if _in_cell(position[k] + stride[k]):
            position[k] += stride[k]
        else:
            stride[k] = -stride[k]
    flat_sinusoids = np.ravel(sinusoids)
    flat_turns = np.ravel(turns)
    for entry in range(len(flat_sinusoids)):
        flat_sinusoids[entry] *= flat_turns[entry]


@subroutine
def _couple_user(
    position: complex,
    facing_deg: float,
    numbers: FloatArray,
    los_mode: int,
    by_distance: bool,
    tables: Tables,
    omega: FloatArray,
) -> None:
    """Fill one user's (N, M) `omega` from its standard normal `numbers`, which this overwrites."""
    direction_deg = _direction_deg(position)
    place = Place(
        direction_deg,
        facing_deg + direction_deg,
        abs(position),
        numbers[_PLACE_SHADOWING],
        numbers[_DEPARTURE_SPREAD],
        numbers[_ARRIVAL_SPREAD],
        numbers[_K_FACTOR],
    )
    clusters = numbers[_FIRST_CLUSTER:].reshape(-1, MOST_CLUSTERS)
    for row in range(len(clusters)):
        to_convert = 0 if row == SHADOWING else MOST_CLUSTERS  # Shadowing stays normal. The other rows become uniform.
        for cluster in range(to_convert):
            clusters[row, cluster] = _to_uniform(clusters[row, cluster])
    margin = (los_probability(place.distance_m) - _to_uniform(numbers[_SIGHT])) / _FADING_SIGHT
    # `sight` is the share of the channel with line of sight. Between 0 and 1, it is blended with the one without.
    if los_mode == NEVER_LOS:
        sight = 0.0
    elif los_mode == ALWAYS_LOS:
        sight = 1.0
    else:
        sight = 0.5 + 0.5 * margin
    couple(make_paths(place, clusters, sight > 0.0, by_distance), tables, omega)
    if 0.0 < sight < 1.0:
        without_sight = np.empty(omega.shape)
        # `sight <= 0.0` is false here. For a literal False, Numba would compile `make_paths` a second time.
        couple(make_paths(place, clusters, sight <= 0.0, by_distance), tables, without_sight)
        _blend(omega, without_sight, sight)


@inlined
def _blend(omega: FloatArray, other: FloatArray, share: float) -> None:
    """Keep `share` of `omega`, and take the rest from `other`: the profiles linearly, and their levels in dB."""
    own_gain = total(omega)
    other_gain = total(other)
    gain = own_gain**share * other_gain ** (1.0 - share)
    for n in range(omega.shape[0]):
        for m in range(omega.shape[1]):
            omega[n, m] = gain * (share * omega[n, m] / own_gain + (1.0 - share) * other[n, m] / other_gain)


@inlined
def _in_cell(position: complex) -> bool:
    return NEAREST_M <= abs(position) <= FARTHEST_M and abs(_direction_deg(position)) <= HALF_SECTOR_DEG


@inlined
def _direction_deg(position: complex) -> float:
    return math.degrees(math.atan2(position.imag, position.real))


@inlined
def _unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@inlined
def _to_uniform(number: float) -> float:
    """The normal distribution function, which turns a standard normal number into a uniform one."""
    return 0.5 * math.erfc(-number * math.sqrt(0.5))
