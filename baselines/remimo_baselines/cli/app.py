"""The entry point: it gathers the commands, and turns a user's mistake into one line."""

import re
import sys
import warnings
from functools import partial
from typing import Annotated, Any

import typer

import remimo_env
from remimo_baselines.cli import bench, channels, compare, figures, solve, train
from remimo_baselines.cli.console import note, tolerate_any_encoding

_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(bench.bench)
app.command()(compare.compare)
app.command()(solve.solve)
app.command()(train.train)
app.command()(figures.figures)
app.add_typer(channels.app, name="channels")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"remimo {remimo_env.__version__}")
        raise typer.Exit


@app.callback()
def _remimo(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Benchmark ways to share a massive MIMO base station's power among its users and beams."""


def main(arguments: list[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if arguments in ([], ["channels"]):
        arguments = [*arguments, "--help"]
    tolerate_any_encoding()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            return app(arguments, prog_name="remimo", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except typer.TyperException as error:
        return _fail(getattr(error, "format_message", error.__str__)(), status=2)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (ValueError, ModuleNotFoundError) as error:
        return _fail(str(error))


def _fail(message: str, status: int = 1) -> int:
    note(f"error: {' '.join(message.split())}")
    return status


def _show_warning(shown: set[str], message: Warning | str, *details: Any, **more: Any) -> None:
    """Show each kind of warning once, whatever its numbers."""
    kind = re.sub(r"[-\d]", "", str(message))
    if kind not in shown:
        shown.add(kind)
        note(f"warning: {message}")
