"""What is not a result goes to standard error."""

import sys

from remimo_baselines.output.spelling import plain


def note(message: str) -> None:
    """Say something in one line."""
    print(f"remimo: {plain(message)}", file=sys.stderr)
