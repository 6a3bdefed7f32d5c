"""The README, the manual and the examples run as they are written, and leave nothing out."""

import ast
import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import ergopulse as ep
from ergopulse._io.problems.problem_file import examples

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def having(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def save_problems(page, folder):
    """A problem that starts with its file's name is one that the reader is to save."""
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", block):
            (folder / named[1]).write_text(block, encoding="utf-8")


def table_rows(text):
    rows = re.findall(r"^ *([a-z]+)((?: +\d+\.\d+)+) *$", text, re.M)
    return [(label, [float(number) for number in numbers.split()]) for label, numbers in rows]


@having("python")
def test_python_snippets(page, tmp_path, monkeypatch, capsys):
    save_problems(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    (tmp_path / "snippet.py").write_text(code, encoding="utf-8")
    runpy.run_path("snippet.py")
    printed = capsys.readouterr().out
    assert printed
    for promised in re.findall(r"^print\(.*  # (\d.*)$", code, re.M):
        assert promised in printed


@having("sh")
def test_shell_snippets(page, tmp_path):
    save_problems(page, tmp_path)
    script = re.sub(r"(?m)^pip .*", "", "\n".join(blocks(page, "sh")))
    # A shorter search, which is all that sets these commands apart from quick ones.
    shorter = "--set method.starts=1 --set method.iterations=10"
    script = script.replace("optimize device.toml", f"optimize device.toml {shorter}")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONWARNINGS": "error"}
    done = subprocess.run(
        ["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for label, numbers in table_rows("\n".join(blocks(page, "text"))):
        assert (label, pytest.approx(numbers, abs=6e-4)) in table_rows(done.stdout)


def test_toml_snippets(tmp_path):
    (tmp_path / "problem.toml").write_text(
        "\n".join(blocks(ROOT / "docs" / "problem-file.md", "toml"))
    )
    assert len(ep.simulate(ep.load(tmp_path / "problem.toml"), [0.1] * 20).robust.members) == 3


def test_the_network_of_the_manual(tmp_path):
    (tmp_path / "network.toml").write_text(blocks(ROOT / "docs" / "networks.md", "toml")[0])
    assert ep.simulate(ep.load(tmp_path / "network.toml"), [0.1]).ergotropy > 0.1


# test_export.py holds the flux example to more than this.
@pytest.mark.parametrize("name", [name for name in examples() if name != "flux"])
def test_every_example_problem_beats_its_baseline(name):
    problem = ep.example(name)
    if name not in ("qubit", "oscillator", "exact", "resonators"):
        problem = problem.replace({"method": {"starts": 1, "iterations": 30}})
    result = ep.optimize(problem)
    plain = result.baseline.ergotropy if problem.controls else result.design.nominal_value
    # With couplings of mean zero, the nominal device is not charged at all.
    assert (result.goal_value if name == "syk" else result.ergotropy) > plain


def test_the_gallery_shows_every_example():
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"images/gallery/(\w+)\.png", page)) == sorted(examples())


def test_the_geometry_example():
    results = runpy.run_path(str(ROOT / "examples" / "geometry.py"))["results"]
    assert [result.cost for result in results.values()] == pytest.approx([15.7] * 3)
    assert results["star"].ergotropy > results["ring"].ergotropy > results["chain"].ergotropy


def test_the_dicke_example():
    result = runpy.run_path(str(ROOT / "examples" / "dicke.py"))["result"]
    assert abs(result.pulse["coupling"]).max() <= 1
    assert result.cell_ergotropy > 2 * result.baseline.cell_ergotropy


def test_the_notebook(tmp_path):
    cells = json.loads((ROOT / "examples" / "from_qutip.ipynb").read_text(encoding="utf-8"))[
        "cells"
    ]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    (tmp_path / "notebook.py").write_text(code, encoding="utf-8")
    names = runpy.run_path(str(tmp_path / "notebook.py"))
    assert names["krotov"].fidelity == pytest.approx(0.9229221, abs=1e-7)
    assert names["checked"] == pytest.approx(names["best"].ergotropy, abs=1e-8)
    assert names["best"].ergotropy > 0.878


def test_the_tour_shows_each_object_briefly():
    notebook = json.loads((ROOT / "examples" / "tour.ipynb").read_text(encoding="utf-8"))
    names = {}
    for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "code"):
        *statements, last = ast.parse("".join(cell["source"])).body
        exec(compile(ast.Module(statements, []), "tour", "exec"), names)
        shown = repr(eval(ast.unparse(last), names))
        assert len(shown) < 2500 and "\\n" not in shown and " at 0x" not in shown
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(
        r'(?:\]\(|src=")(?!http)([^)"#]*)#?([^)"]*)', page.read_text(encoding="utf-8")
    )
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
