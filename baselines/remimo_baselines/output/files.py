"""Result files: written atomically, with a format version, and with users' text kept as text."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from remimo_env.runtime.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 0) -> None:
    """Write rows with their format version, which goes before the last `text_columns` columns.

    Text belongs at the end of a row. It may hold commas, and readers such as pgfplots split at those, quoted or not.
    """
    place = len(columns) - text_columns
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow([*columns[:place], "format_version", *columns[place:]])
        writer.writerows([*map(_inert, row[:place]), FORMAT_VERSION, *map(_inert, row[place:])] for row in rows)
        text.detach()


def to_json(kind: str, content: Mapping[str, Any], indent: int | None = 2) -> str:
    """Return a JSON document that says what it is."""
    document = {"format": f"remimo-{kind}", "format_version": FORMAT_VERSION, **content}
    return json.dumps(document, indent=indent, allow_nan=False) + "\n"


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a picture in the format that its name gives."""
    from remimo_baselines.output.drawing import own_look

    suffix = check_picture_name(path)
    with atomic_write(path) as file, own_look():
        figure.savefig(file, format=suffix, dpi=130, metadata={"Creator": f"remimo, format {FORMAT_VERSION}"})


def check_picture_name(path: Path) -> str:
    """Return the format of a picture that can be written."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"cannot write the picture {path}: the name must end in .png, .pdf or .svg")
    return path.suffix.lower()[1:]


def refuse_to_overwrite(paths: Iterable[Path | None], force: bool) -> None:
    """Raise ValueError, before any work is done, if one of the files is there already."""
    for path in paths:
        if path is not None and path.exists() and not force:
            raise ValueError(f"{path} exists: choose another name, or add --force to replace it")


def check_same_settings(folder: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse to resume under settings other than the stored ones, and name the first that differs."""
    difference = first_difference(stored, wanted)
    if difference is not None:
        name, was, now = difference
        raise ValueError(f"cannot resume {folder} under other settings: {name} was {was} and is now {now}")


def first_difference(first: Mapping[str, Any], second: Mapping[str, Any]) -> tuple[str, str, str] | None:
    """Return the name of a setting that differs when both are stored as JSON, and its two values."""
    first, second = json.loads(json.dumps([first, second]))
    for name in {**first, **second}:
        if first.get(name) != second.get(name):
            return name, json.dumps(first.get(name)), json.dumps(second.get(name))
    return None


def _inert(cell: Any) -> Any:
    """Put a quote before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
