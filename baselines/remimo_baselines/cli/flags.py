"""How an option is spelt, and shown in a titled group of the help."""

from typing import Any

import typer


def option(group: str, text: str, default: object = None) -> Any:
    """Return an option of the group `group`. `default` is only shown: an option that is left out is None."""
    return typer.Option(help=text, rich_help_panel=group, show_default=False if default is None else str(default))


def flag(name: str) -> str:
    """Return an option as it is typed."""
    return f"--{name.replace('_', '-')}"
