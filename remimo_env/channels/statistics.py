"""Statistics of drops: level, beam spread and overlap."""

from typing import Any

import numpy as np

from remimo_env.model.units import FloatArray

PERCENTILES = (10, 50, 90)


def mean_gains(omega: FloatArray) -> FloatArray:
    """Return each user's mean gain, over all steps of a track. Zero rows at the end are padding, and do not count."""
    rows = (omega.mean(axis=1, keepdims=True) if omega.ndim == 5 else omega).mean(axis=-1)
    return rows.sum(axis=-1) / (rows.shape[-1] - (rows[..., ::-1] > 0).argmax(axis=-1))


def check_audible(omega: FloatArray) -> None:
    """Refuse channels on which there is nothing to measure."""
    if not omega.any():
        raise ValueError("all gains are zero; they may have been rounded to a few decimals when they were saved")


def summarise_drops(omega: FloatArray, noise_w: float) -> dict[str, Any]:
    """Summarise (drops, K, N, M) gains in plain values. Lists of three are at `PERCENTILES` over the users."""
    check_audible(omega)
    profiles = omega.sum(axis=2)
    audible = profiles.any(axis=2)
    totals = profiles[audible].sum(axis=1, keepdims=True)
    held = np.cumsum(-np.sort(-profiles[audible]), axis=1) / totals
    gain_db = 10 * np.log10(mean_gains(omega)[audible])
    unit = _unit(profiles)
    pairs = (audible.sum(axis=1) * (audible.sum(axis=1) - 1)).sum()
    by_user = {
        "gain_db": gain_db,
        "snr_db": gain_db - 10 * np.log10(noise_w),
        "beams_90": 1 + (held < 0.9).sum(axis=1),
        "beams_99": 1 + (held < 0.99).sum(axis=1),
    }
    return {name: np.percentile(values, PERCENTILES).tolist() for name, values in by_user.items()} | {
        "eigenmode_shares": (omega.sum(axis=3)[audible] / totals).mean(axis=0).tolist(),
        "similarity": float(((unit.sum(axis=1) ** 2).sum() - audible.sum()) / pairs) if pairs else 0.0,
        "silent_users": int((~audible).sum()),
    }


def step_similarity(tracks: FloatArray) -> float | None:
    """Return the mean cosine similarity of a user's beam profiles at two steps in a row, if it has a channel at any."""
    unit = _unit(tracks.sum(axis=3))
    audible = unit.max(axis=3) > 0
    pairs = (audible[:, 1:] & audible[:, :-1]).sum()
    return float((unit[:, 1:] * unit[:, :-1]).sum() / pairs) if pairs else None


def _unit(profiles: FloatArray) -> FloatArray:
    norms = np.linalg.norm(profiles, axis=-1, keepdims=True)
    return profiles / np.where(norms > 0, norms, 1)
