"""Add what a site needs and plain Markdown does not have: navigation, pages for scripts, and a reference."""

import re
import shutil
from pathlib import Path

import gymnasium
from sphinx.application import Sphinx

_REFERENCE = "docs/site/reference"
_BEFORE_NAPOLEON = 100
_CAPTIONS = {"examples": "Examples", "benchmarks": "Scripts behind the figures"}


def setup(app: Sphinx) -> None:
    """Hook into the build."""
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _to_rest, priority=_BEFORE_NAPOLEON)
    app.connect("build-finished", _add_index)


def _complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        source[0] += _navigation(source[0], app.env.found_docs - {name})
    elif name == _REFERENCE:
        source[0] += _environments()
    elif app.env.doc2path(name).suffix == ".py":
        source[0] = f"# `{Path(name).name}.py`\n\n````python\n{source[0]}````\n"


def _navigation(readme: str, pages: set[str]) -> str:
    """List every page, in the order of the README's last links to them, which are its table of pages."""
    ordered = sorted(pages, key=lambda page: (f"]({page}." not in readme, readme.rfind(f"]({page}."), page))
    parts: dict[str, list[str]] = {"Manual": [], **{caption: [] for caption in _CAPTIONS.values()}}
    for page in ordered:
        parts[_CAPTIONS.get(page.partition("/")[0], "Manual")].append(page)
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *part, "```\n"])
        for caption, part in parts.items()
    )


def _environments() -> str:
    sections = []
    for spec in gymnasium.registry.values():
        if str(spec.entry_point).startswith("remimo_env."):
            sections.append(f"\n{spec.id}\n{'-' * len(spec.id)}\n")
            for entry_point, members in (spec.entry_point, ":inherited-members: Env"), (spec.vector_entry_point, ""):
                if entry_point:
                    path = str(entry_point).replace(":", ".")
                    sections.append(f".. autoclass:: {path}\n   :no-index:\n   {members}\n")
    return "\n".join(sections)


def _to_rest(app: Sphinx, kind: str, name: str, documented: object, options: object, lines: list[str]) -> None:
    """An environment's docstring has Markdown headings, as Gymnasium's do, and |x| is a magnitude."""
    for number, line in enumerate(lines):
        lines[number] = re.sub(r"^#+ ", ".. rubric:: ", re.sub(r"(?<![^\s(])\|(?=\S)", r"\\|", line))
    if kind in ("attribute", "property") and lines:
        lines[0] = lines[0].replace(": ", " -- ")  # The words before a colon would be taken for a type.


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")
