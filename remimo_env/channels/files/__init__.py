"""Channel files."""

from remimo_env.channels.files.load import as_drops, load_omega

__all__ = ["as_drops", "load_omega"]
