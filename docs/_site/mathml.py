"""Typesets $…$ as MathML at build time, so that a page needs no script, font or network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def _visit(writer, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    markup = convert(node.astext(), display=display)
    # The converter passes a command that it does not know through as text.
    if unknown := re.search(r"\\[A-Za-z]+", markup):
        logging.getLogger(__name__).warning("unknown in LaTeX: %s", unknown[0], location=node)
    writer.body.append(f'<div class="equation">{markup}</div>' if display == "block" else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_visit, None), (_visit, None))
    return {"parallel_read_safe": True}
