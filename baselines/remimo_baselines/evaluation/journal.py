"""The journal of a run: its settings on the first line, and then one line of JSON per finished problem."""

import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from remimo_baselines.evaluation.scoring import Row
from remimo_baselines.output.files import FORMAT_VERSION, check_same_settings, to_json
from remimo_env.runtime.atomic import write_text

JOURNAL_FILE = "journal.jsonl"


class Journal:
    """An open journal. `rows` holds what earlier runs finished."""

    def __init__(self, file: BinaryIO, rows: list[Row]) -> None:
        self._file, self.rows = file, rows

    def append(self, problems: Sequence[Sequence[Row]]) -> None:
        """Put finished problems on disk."""
        self._file.writelines(json.dumps(rows).encode() + b"\n" for rows in problems)
        self._file.flush()
        os.fsync(self._file.fileno())


@contextmanager
def open_journal(folder: Path, settings: Mapping[str, Any], resume: bool) -> Iterator[Journal]:
    """Start a journal, or with `resume` carry on the one that is there."""
    path = folder / JOURNAL_FILE
    if not path.exists():
        write_text(path, to_json("journal", {"settings": settings, "columns": Row._fields}, indent=None))
    elif not resume:
        raise ValueError(f"{folder} already holds a run: add --resume to carry on, or choose another folder")
    with path.open("r+b") as file:
        _lock(file, folder)
        header, rows = _read(file, path)
        check_same_settings(folder, header["settings"], settings)
        file.truncate()
        yield Journal(file, rows)


def _read(file: BinaryIO, path: Path) -> tuple[dict[str, Any], list[Row]]:
    """Read up to the end of the last whole line: a kill may have torn the one after it."""
    number, problems = 1, {}
    try:
        header = json.loads(file.readline())
        if header["format"] == "remimo-journal" and header["format_version"] == FORMAT_VERSION and header["settings"]:
            while (line := file.readline()).endswith(b"\n"):
                number += 1
                if line.strip():
                    rows = [Row(*values) for values in json.loads(line)]
                    problems[rows[0].problem] = rows
            file.seek(-len(line), os.SEEK_CUR)
            return header, [row for rows in problems.values() for row in rows]
    except (LookupError, TypeError, ValueError):
        remedy = "choose another folder" if number == 1 else "remove that line, and its problem is run again"
        raise ValueError(f"{path} is damaged on line {number}; {remedy}") from None
    raise ValueError(f"{path} is in a format that needs a newer remimo")


def _lock(file: BinaryIO, folder: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"another run is writing to {folder}") from None
        except OSError:
            pass  # Some network file systems have no locks.
