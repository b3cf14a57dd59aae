"""Typeset formulas as MathML while building, so that a page needs no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def setup(app: Sphinx) -> None:
    """Offer the renderer "mathml"."""
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))


def _inline(translator: HTML5Translator, node: nodes.Element) -> None:
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(translator: HTML5Translator, node: nodes.Element) -> None:
    translator.body.append(f'<div class="math">{_mathml(node, "block")}</div>\n')
    raise nodes.SkipNode


def _mathml(node: nodes.Element, display: str) -> str:
    # The converter knows `aligned` under another name, and its alphabets show in Chromium only if they are braced.
    latex = re.sub(r"(\\math[a-z]+) +([A-Za-z])", r"\1{\2}", node.astext().replace("{aligned}", "{split}"))
    mathml = convert(latex, display=display)
    # The converter passes on what it does not know as text.
    if unknown := re.search(r">(\\[A-Za-z]+|&)<", mathml):
        logging.getLogger(__name__).warning("cannot typeset %s", unknown[1], location=node)
    return mathml
