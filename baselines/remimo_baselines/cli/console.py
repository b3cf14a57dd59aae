"""The terminal: results go to standard output, and everything else to standard error."""

import io
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.text import Text

from remimo_baselines.output.notes import note
from remimo_baselines.output.tables import TEXT_WIDTH, Table, wrap

# In a log file, progress is one line per this part of the work.
_LOGGED_PARTS = 10


def say(text: str, stream: TextIO, end: str = "\n") -> None:
    """Print a paragraph."""
    print(*wrap(text, _width()), sep="\n", end=end, file=stream, flush=True)


def show(tables: Iterable[Table]) -> None:
    """Print tables."""
    console = Console(highlight=False, soft_wrap=True)
    for table in tables:
        console.print(Text("\n".join(wrap(table.title, _width())), style="bold"))
        print(table.text(_width()))


def tolerate_any_encoding() -> None:
    """Print an escape for what the output's encoding lacks, as cp1252 lacks Greek, where Python would raise."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else TEXT_WIDTH


@contextmanager
def progress_bar(label: str, resumable: bool = False) -> Iterator[Callable[..., None]]:
    """Yield `update(done, total, status="")`. At Ctrl-C, say how to carry on if the work is `resumable`."""
    console = Console(stderr=True)
    counts = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    columns = (TextColumn(label), *counts, TextColumn("{task.description}", markup=False))
    logged = 0
    live = console.is_terminal
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    with bar if live else nullcontext():
        task = bar.add_task("", total=None)

        def update(done: float, total: float, status: str = "") -> None:
            nonlocal logged
            bar.update(task, completed=done, total=total, description=status)
            if not live and int(_LOGGED_PARTS * done / total) > logged:
                logged = int(_LOGGED_PARTS * done / total)
                note(f"{label} {done / total:.0%} {status}".rstrip())

        try:
            yield update
        except KeyboardInterrupt:
            note("interrupted; run the same command with --resume to carry on" if resumable else "interrupted")
            raise
