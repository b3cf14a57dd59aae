"""The terminal: results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table as RichTable
from rich.text import Text

from remimo_baselines.output.tables import Table, plain

# Rich would cut numbers short to fit a narrow terminal. A wrapped line is the lesser evil.
_UNLIMITED_WIDTH = 10_000
# In a log file, progress is one line per this part of the work.
_LOGGED_PARTS = 10


def note(message: str) -> None:
    """Say something that is not a result."""
    print(f"remimo: {plain(message)}", file=sys.stderr)


def show(tables: Iterable[Table]) -> None:
    """Print tables."""
    console = Console(width=_UNLIMITED_WIDTH, highlight=False)
    for table in tables:
        rich_table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, column in enumerate(table.columns):
            rich_table.add_column(Text(column), justify="left" if index in table.text_columns else "right")
        for row in table.rows:
            rich_table.add_row(*(Text(plain(cell)) for cell in row))
        console.print(Text(plain(table.title), style="bold"), rich_table, "")


@contextmanager
def progress_bar(label: str, resumable: bool = False) -> Iterator[Callable[..., None]]:
    """Yield `update(done, total, status="")`. At Ctrl-C, say how to carry on if the work is `resumable`."""
    console = Console(stderr=True)
    columns = (
        TextColumn(label),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    status_column = TextColumn("{task.description}", markup=False)
    logged = 0
    with Progress(
        *columns,
        status_column,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=None)

        def update(done: float, total: float, status: str = "") -> None:
            nonlocal logged
            bar.update(task, completed=done, total=total, description=status)
            if not console.is_terminal and int(_LOGGED_PARTS * done / total) > logged:
                logged = int(_LOGGED_PARTS * done / total)
                note(f"{label} {done / total:.0%} {status}".rstrip())

        try:
            yield update
        except KeyboardInterrupt:
            note("interrupted" + "; run the same command with --resume to carry on" * resumable)
            raise
