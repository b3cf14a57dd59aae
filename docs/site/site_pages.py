"""Add what a site needs and plain Markdown does not have: navigation, pages for scripts, and a reference."""

import inspect
import re
import shutil
from pathlib import Path

import gymnasium
from sphinx.application import Sphinx

_REFERENCE = "docs/site/reference"
_BEFORE_NAPOLEON = 100


def setup(app: Sphinx) -> None:
    """Hook into the build."""
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _to_rest, priority=_BEFORE_NAPOLEON)
    app.connect("autodoc-process-signature", _own_signature)
    app.connect("build-finished", _add_index)


def _complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        source[0] += _navigation(source[0], app.env.found_docs - {name})
    elif name == _REFERENCE:
        source[0] += _environments()
    elif app.env.doc2path(name).suffix == ".py":
        source[0] = f"---\norphan: true\n---\n# `{Path(name).name}.py`\n\n````python\n{source[0]}````\n"


def _navigation(readme: str, pages: set[str]) -> str:
    """List the pages in the order of the README's last links to them, which are its table of pages."""
    pages = {page for page in pages if not page.startswith("benchmarks/")}  # The maintainers' scripts are only linked.
    ordered = sorted(pages, key=lambda page: (f"]({page}." not in readme, readme.rfind(f"]({page}."), page))
    examples = [page for page in ordered if page.startswith("examples/")]
    parts = {"Manual": [page for page in ordered if page not in examples], "Examples": examples}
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


def _own_signature(app: Sphinx, kind: str, name: str, documented: object, *_: object) -> tuple[str, None] | None:
    """A class whose base is mocked would show the mock's arguments."""
    if kind != "class" or not hasattr(documented, "__sphinx_mock__"):
        return None
    _self, *arguments = inspect.signature(documented.__init__).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in arguments])), None


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")
