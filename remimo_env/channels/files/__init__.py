"""Channel files. Reading takes three steps: open the container, find the array in it, and apply the axes."""

from remimo_env.channels.files.arrays import as_drops, as_tracks
from remimo_env.channels.files.load import load_omega

__all__ = ["as_drops", "as_tracks", "load_omega"]
