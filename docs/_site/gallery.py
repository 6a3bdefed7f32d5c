"""Optimises the examples and draws the gallery's pictures: `make gallery`.

Names as arguments redraw only those examples, and `readme` the picture of the README.
"""

import io
import re
import sys
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

import ergopulse as ep
from ergopulse._io.problems.problem_file import examples

DOCS = Path(__file__).parents[1]


def save(figure, path, **options):
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", **options)
    pyplot.close(figure)
    # A palette makes the file much smaller, and the pictures are kept in git.
    picture = Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    picture.save(path, optimize=True)


def draw_example(name):
    result = ep.optimize(ep.example(name))
    save(result.plot(), DOCS / "images" / "gallery" / f"{name}.png", dpi=110)
    print(name, result, sep="\n", end="\n\n", flush=True)


def draw_readme():
    """The first four panels for the README's own snippet."""
    text, names = (DOCS.parent / "README.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], names)
    figure = names["result"].plot()
    for axes in figure.axes[4:]:
        axes.remove()
    save(figure, DOCS / "images" / "charging.png", dpi=180, bbox_inches="tight")


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    for name in sys.argv[1:] or ["readme", *examples()]:
        if name == "readme":
            draw_readme()
        else:
            draw_example(name)
