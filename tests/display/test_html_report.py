"""report.html: what it says, and whose file of that name may be replaced."""

import base64
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest

import ergopulse as ep
from ergopulse._charts import style
from ergopulse._display.method_text import method_paragraph

STORED = Path(__file__).parents[1] / "format_1"
QUICK = ep.example("qubit").replace({"time.steps": 100, "method.iterations": 2})


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr(style, "png", lambda draw: b"plot")


def test_a_report_holds_everything_and_text_stays_text(tmp_path):
    result, trap = ep.optimize(QUICK), "<script>alert(1)</script> & $x_{"
    summary = result.summary | {"warnings": [trap], "notes": [trap], "message": trap}
    tables = result.curves, result.baseline_curves, result.history
    ep.Result(result.problem, result.pulse, summary, *tables).save(tmp_path)
    page = Page(tmp_path)
    assert "script" not in page.tags
    assert page.text.count(trap) == 3
    for part in (
        ep.describe(QUICK).partition("\nTime needed")[0],
        method_paragraph(result),
        f"{result.ergotropy:#.6g}",
    ):
        assert part in page.text
    assert "Time needed" not in page.text
    plot = base64.b64encode((tmp_path / "charging.png").read_bytes()).decode()
    assert page.links == [f"data:image/png;base64,{plot}"]
    assert ep.load_result(tmp_path / "report.html").pulse == result.pulse


@pytest.mark.parametrize(
    ("problem", "said", "unsaid"),
    [
        (
            QUICK,
            ["Lindblad", "Krotov's method, in 2 iterations", "fidelity", "had not converged"],
            ["GRAPE", "proven optimal", "cost of at most", "truncated"],
        ),
        (
            ep.example("resonators"),
            ["Gaussian", "at least 100 at the least cost", "±40 MHz", "is proven optimal"],
            ["cost of at most", "iteration"],
        ),
        (
            ep.example("pair").replace({"method.starts": 1, "time.steps": 20}),
            ["unitary", "GRAPE) from one start", "0 ≤ ε ≤ 3", "hold of 1", "protocol given"],
            ["Lindblad", "ramp", "is proven", "rotating-wave", "disconnected"],
        ),
    ],
)
def test_the_method_is_that_of_the_result(problem, said, unsaid):
    text = method_paragraph(ep.optimize(problem))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_the_method_of_a_simulation_claims_no_search():
    result = ep.simulate(ep.example("dicke").replace({"battery.cells": 1, "time.duration": 1}))
    text = method_paragraph(result)
    assert "Nothing was optimised." in text
    assert f"truncated to {result.cutoff.charger} levels in charger." in text
    assert "levels in battery" not in result.details()  # qubits are not cut off
    assert "sinusoid" not in text


@pytest.mark.usefixtures("no_drawing")
def test_another_file_of_that_name_is_never_touched(tmp_path, caplog):
    (tmp_path / "report.html").write_text("<!doctype html>\nmine")
    ep.optimize(QUICK, output=tmp_path)
    assert "report.html, as another file has that name" in caplog.text
    ep.optimize(QUICK, output=tmp_path, resume=True).save(tmp_path, overwrite=True)
    ep.sweep(QUICK, {"charger.n_bath": [0]}, output=tmp_path, overwrite=True, workers=1)
    assert (tmp_path / "report.html").read_text() == "<!doctype html>\nmine"


@pytest.mark.usefixtures("no_drawing")
def test_an_edited_report_is_replaced_only_if_asked(tmp_path):
    ep.optimize(QUICK, output=tmp_path)
    written = (report := tmp_path / "report.html").read_bytes()
    report.write_bytes(written.replace(b"We solved", b"I solved"))
    with pytest.raises(ep.InputError, match=r"report\.html: is not as ergopulse wrote it"):
        ep.optimize(QUICK, output=tmp_path, resume=True)
    ep.optimize(QUICK, output=tmp_path, overwrite=True)
    assert report.read_bytes() == written
    ep.sweep(QUICK, {"charger.n_bath": [0]}, output=tmp_path, overwrite=True, workers=1)
    assert list(tmp_path.rglob("report.html")) == [report] and "A sweep" in Page(tmp_path).text


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.parametrize("name", ["result", "own_model", "lab_units"])
def test_a_result_of_format_1_gets_a_report(name, tmp_path):
    result = ep.load_result(STORED / name)
    result.save(tmp_path)
    assert f"{result.ergotropy:#.6g}" in Page(tmp_path).text


@pytest.mark.usefixtures("no_drawing")
def test_a_folder_with_no_report_resumes(tmp_path):
    folder = shutil.copytree(STORED / "result", tmp_path / "result")
    before = (folder / "result.nc").read_bytes()
    ep.optimize(ep.load(STORED / "problem.toml"), output=folder, resume=True)
    assert (folder / "result.nc").read_bytes() == before
    assert "Krotov" in Page(folder).text
