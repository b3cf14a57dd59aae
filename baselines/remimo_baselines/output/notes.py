"""Messages that are not results. They go to standard error."""

import sys

from remimo_baselines.output.escaping import plain


def note(message: str) -> None:
    """Say something in one line."""
    print(f"remimo: {plain(message)}", file=sys.stderr)
