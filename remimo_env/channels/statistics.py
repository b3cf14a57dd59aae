"""Statistics of drops: level, beam spread and overlap."""

from typing import Any

import numpy as np

from remimo_env.model.units import FloatArray

PERCENTILES = (10, 50, 90)


def mean_gains(omega: FloatArray) -> FloatArray:
    """Return each user's mean gain, over all steps of a track. Zero rows at the end are padding, and do not count."""
    if omega.ndim == 5:
        omega = omega.mean(axis=1, keepdims=True)
    row_means = omega.mean(axis=-1)
    padding_rows = (row_means[..., ::-1] > 0).argmax(axis=-1)
    return row_means.sum(axis=-1) / (row_means.shape[-1] - padding_rows)


def check_audible(omega: FloatArray) -> None:
    """Refuse channels on which there is nothing to measure."""
    if not omega.any():
        raise ValueError("all gains are zero; they may have been rounded to a few decimals when they were saved")


def summarise_drops(omega: FloatArray, noise_w: float) -> dict[str, Any]:
    """Summarise (drops, K, N, M) gains in plain values. Lists of three are at `PERCENTILES` over the users."""
    check_audible(omega)
    profiles = omega.sum(axis=2)
    has_channel = profiles.any(axis=2)
    totals = profiles[has_channel].sum(axis=1, keepdims=True)
    # Entry i is the share of a user's power that its i + 1 strongest beams hold.
    cumulative_shares = np.cumsum(-np.sort(-profiles[has_channel]), axis=1) / totals
    gain_db = 10 * np.log10(mean_gains(omega)[has_channel])
    by_user = {
        "gain_db": gain_db,
        "snr_db": gain_db - 10 * np.log10(noise_w),
        "beams_90": 1 + (cumulative_shares < 0.9).sum(axis=1),
        "beams_99": 1 + (cumulative_shares < 0.99).sum(axis=1),
    }
    unit = _unit(profiles)
    users_per_drop = has_channel.sum(axis=1)
    pairs = (users_per_drop * (users_per_drop - 1)).sum()
    # The squared sum of a drop's unit profiles holds the cosine of every ordered pair, and a 1 for each user.
    summed_cosines = (unit.sum(axis=1) ** 2).sum() - has_channel.sum()
    percentiles = {name: np.percentile(values, PERCENTILES).tolist() for name, values in by_user.items()}
    return percentiles | {
        "eigenmode_shares": (omega.sum(axis=3)[has_channel] / totals).mean(axis=0).tolist(),
        "similarity": float(summed_cosines / pairs) if pairs else 0.0,
        "silent_users": int((~has_channel).sum()),
    }


def step_similarity(tracks: FloatArray) -> float | None:
    """Return the mean cosine similarity of a user's beam profiles at two steps in a row, if it has a channel at any."""
    unit = _unit(tracks.sum(axis=3))
    has_channel = unit.max(axis=3) > 0
    pairs = (has_channel[:, 1:] & has_channel[:, :-1]).sum()
    return float((unit[:, 1:] * unit[:, :-1]).sum() / pairs) if pairs else None


def _unit(profiles: FloatArray) -> FloatArray:
    norms = np.linalg.norm(profiles, axis=-1, keepdims=True)
    return profiles / np.where(norms > 0, norms, 1)
