"""Makes the site's front page from the README, in place of the stub docs/index.md."""

import re
from pathlib import Path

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


def _fill(app, page, source):
    if page == "index":
        source[0] = front_page()


def setup(app):
    app.connect("source-read", _fill)
    return {"parallel_read_safe": True}
