"""Options that the help shows in titled groups."""

from typing import Any

import typer


def option(panel: str, text: str, default: object = None) -> Any:
    """Return an option of the group `panel`. `default` is only shown: an option that is left out is None."""
    return typer.Option(help=text, rich_help_panel=panel, show_default=False if default is None else str(default))
