"""Fills the site's stub pages: the front page from the README, and the reference from the code.

What follows `<!-- generated -->` in a stub is for readers of the repository, and is replaced.
"""

import re
from pathlib import Path

import reference

MARK = "<!-- generated -->"
README = Path(__file__).parents[2] / "README.md"


def front_page():
    """The README. Each table under its heading "Manual" becomes a section of the navigation."""
    text = re.sub(r'(\]\(|src=")(?!http|#)', r"\1../", README.read_text(encoding="utf-8"))
    text = text.replace("../docs/", "")
    for caption, rows in re.findall(r"^\| (\w+) \|.*\n((?:\|.*\n)+)", _manual(text), re.M):
        pages = "\n".join(re.findall(r"^\| \[.*?\]\((.*?)\.md\)", rows, re.M))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    return text


def _manual(text):
    return text.partition("\n## Manual\n")[2]


PAGES = {
    "index": front_page,
    "reference/keys": reference.keys,
    "reference/figures": reference.figures,
    "reference/cli": reference.commands,
    "reference/api": reference.api,
}


def _fill(app, page, source):
    if page in PAGES:
        source[0] = source[0].partition(MARK)[0] + PAGES[page]()


def setup(app):
    app.connect("source-read", _fill)
    return {"parallel_read_safe": True}
