"""Drops from Sionna's implementation of 3GPP TR 38.901. Needs the `sionna` extra."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from remimo_env.channels.estimation import estimate_omega
from remimo_env.channels.scenarios import DEFAULT_SIZES, PATHLOSS_MODELS
from remimo_env.model.checks import check_count, check_name, check_sizes
from remimo_env.model.units import FloatArray
from remimo_env.runtime.extras import needs_extra

TR38901_SCENARIOS = ("uma", "umi", "rma")

# The edition of the standard's tables. Sionna's default moves with its releases.
_SPEC_VERSION = "19.2"
_CARRIER_HZ = 3.5e9
_EQUAL_GAIN = 1e-12
# A user moves many wavelengths from one sample to the next, so that the rays' phases are independent.
_SPEED_M_PER_S = 10.0
_SAMPLING_HZ = 10.0
# The limit on samples × N × M. Sionna holds several tensors of 4 kB times that product: about 1 GB each at the limit.
_MAX_SAMPLED_ENTRIES = 2**18


def draw_tr38901(
    scenario: str = "uma",
    users: int = DEFAULT_SIZES.users,
    user_antennas: int = DEFAULT_SIZES.user_antennas,
    beams: int = DEFAULT_SIZES.beams,
    seed: int | np.random.Generator | None = None,
    pathloss: str = "equal",
    samples: int = 64,
) -> FloatArray:
    """Draw one drop of outdoor users in one sector at 3.5 GHz, with half-wavelength ULAs at both ends.

    Sionna has one global seed, and this sets it. Torch's generators are left as they were. It draws on the CPU, so
    that a seed gives the same drop on a machine with a GPU.

    Args:
        scenario: "uma", "umi" or "rma".
        users: K.
        user_antennas: N.
        beams: M, the number of base-station antennas.
        seed: A seed, or a generator to advance.
        pathloss: "equal" gives every user a mean gain of -120 dB. "distance" keeps Sionna's, with shadowing.
        samples: Time samples of each path that Ω is estimated from.

    Returns:
        (K, N, M) linear gains.
    """
    check_name("TR 38.901 scenario", scenario, TR38901_SCENARIOS)
    check_name("pathloss", pathloss, PATHLOSS_MODELS)
    omega = np.empty(check_sizes(users, user_antennas, beams))
    entries = check_count("samples", samples) * user_antennas * beams
    check_count("samples times user antennas times beams", entries, limit=_MAX_SAMPLED_ENTRIES)
    with needs_extra("sionna"):
        import torch

    with _seeded_sionna(torch, seed) as channel:
        model = _model(channel.tr38901, scenario, user_antennas, beams)
        # Unless told otherwise, Sionna puts rural outdoor users in cars.
        on_foot = {"in_car": torch.zeros((1, 1), dtype=torch.bool)} if scenario == "rma" else {}
        for k in range(users):  # One at a time, for memory. Each call redraws the clusters.
            speed = {"min_ut_velocity": _SPEED_M_PER_S, "max_ut_velocity": _SPEED_M_PER_S}
            topology = channel.gen_single_sector_topology(1, 1, scenario, indoor_probability=0.0, **speed)
            model.set_topology(*topology, **on_foot)
            coefficients = model(samples, _SAMPLING_HZ)[0]
            paths = coefficients[0, 0, :, 0].cpu().numpy()  # The shape is (N, M, paths, samples).
            # The estimate is a mean over the paths. They fade independently, so Ω is their sum.
            omega[k] = estimate_omega(paths, "nmss")[0] * paths.shape[2]
    if pathloss == "equal":
        omega *= _EQUAL_GAIN / omega.mean(axis=(1, 2), keepdims=True)
    return omega


@contextmanager
def _seeded_sionna(torch: Any, seed: int | np.random.Generator | None) -> Iterator[Any]:
    """Yield Sionna's module of channels. Its random numbers depend on its device and precision, so both are fixed."""
    # Sionna reseeds torch's generators when it is imported, and whenever its own seed is set.
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        with needs_extra("sionna"):
            from sionna.phy import channel, config

        config.seed = int(np.random.default_rng(seed).integers(2**31))
        callers_choice = config.device, config.precision
        config.device, config.precision = "cpu", "single"
        try:
            yield channel
        finally:
            config.device, config.precision = callers_choice


def _model(tr38901: Any, scenario: str, user_antennas: int, beams: int) -> Any:
    settings = {
        "carrier_frequency": _CARRIER_HZ,
        "ut_array": tr38901.AntennaArray(1, user_antennas, "single", "V", "omni", _CARRIER_HZ),
        "bs_array": tr38901.AntennaArray(1, beams, "single", "V", "38.901", _CARRIER_HZ),
        "direction": "downlink",
        "spec_version": _SPEC_VERSION,
    }
    if scenario == "rma":
        return tr38901.RMa(**settings)
    if scenario == "uma":
        return tr38901.UMa(o2i_model="low", **settings)
    return tr38901.UMi(o2i_model="low", **settings)
