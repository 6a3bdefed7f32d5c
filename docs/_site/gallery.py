"""Optimises the examples and draws the gallery's pictures: `make gallery`.

Names as arguments redraw only those examples, and `plots` the plots for a paper.
"""

import io
import os
import re
import subprocess
import sys
import tempfile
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


def draw_plots(path_of_a_page):
    """The plots for a paper, by a page's own commands."""
    page = (DOCS / path_of_a_page).read_text(encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        for text, name in re.findall(r"```toml\n(# (\S+)\n.*?)```", page, re.S):
            Path(folder, name).write_text(text, encoding="utf-8")
        script = "".join(re.findall(r"```sh\n(.*?)```", page, re.S))
        subprocess.run(
            ["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, check=True
        )
        for plot in Path(folder).glob("*.png"):
            picture = Image.open(plot).convert("RGB").reduce(2).quantize(256)
            picture.save(DOCS / "images" / "plots" / plot.name, optimize=True)


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    for name in sys.argv[1:] or ["plots", *examples()]:
        if name == "plots":
            draw_plots("gallery.md")
            draw_plots("tutorials/entanglement.md")
        else:
            draw_example(name)
