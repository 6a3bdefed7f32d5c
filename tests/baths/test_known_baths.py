"""Baths with known answers, each from the text of a problem file."""

import tomllib

import numpy as np
import pytest

import ergopulse as ep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_rival")]

PAPER = """
battery.coupling = 0.2
controls.drive = { strength = 0.5, baseline = 0 }
time = { duration = "5*pi", steps = 200, ramp = 0 }
baths.line = { operator = "x(charger)", spectrum = "0.05 * w * exp(-(w - 1)/2)" }
"""
DEPHASING = """
parts.q = { battery = true, start = { ket = [1, 1] } }
baths.line = { operator = "n(q)", spectrum = "0.5*w*exp(-w)", temperature = 0.3 }
time.duration = 4
"""
LORENTZIAN = """
parts.q = { battery = true, start = "excited" }
baths.line = { operator = "q", spectrum = "0.04/((w-1)^2 + 0.04)", band = [-inf, inf] }
time.duration = 4
"""
STRONG_EXCHANGE = """
battery.coupling = 0.8
time.duration = 10
[baths.line]
operator = "x(charger)"
spectrum = "0.05*w"
temperature = 0.5
approximation = "global"
"""
OSCILLATORS = {
    "charger.kind": "oscillator",
    "battery.kind": "oscillator",
    "controls.drive.strength": 0.1,
    "baths.line.spectrum": "0.1 * w * exp(-(w - 1)/2)",
    "baths.line.temperature": 0.5,
}
STRONG = {"baths.line.spectrum": "0.3 * w * exp(-(w - 1)/2)", "baths.line.temperature": 0.5}
LOCAL, LONG = {"baths.line.approximation": "local"}, {"time.duration": 4000}
COSINE = np.cos((np.arange(200) + 0.5) * 5 * np.pi / 200)


def written(text, changes=None):
    return ep.Problem(**tomllib.loads(text)).replace(changes or {})


@pytest.mark.parametrize(
    ("text", "changes", "energy", "ergotropy", "known_to", "our_error"),
    [
        (PAPER, {}, 0.832859, 0.719727, 2e-6, 2e-5),
        (PAPER, STRONG | {"method.accuracy": 1e-3}, 0.58248, 0.31453, 2e-5, 2e-3),
        (PAPER, {"battery.cells": 3, "method.accuracy": 3e-4}, 1.57995, 1.17728, 3e-5, 1e-3),
        (PAPER, OSCILLATORS, 0.26998511, 0.16866137, 1e-8, 1e-8),
        (DEPHASING, {}, 0.5, 0.40112543, 5e-9, 2e-5),
        (LORENTZIAN, {}, 0.20353677, 0, 5e-9, 1e-9),
        (STRONG_EXCHANGE, {}, 0.04993434, 0, 5e-9, 1e-9),
        (STRONG_EXCHANGE, LOCAL, 0.03378646, 0, 5e-9, 1e-9),
        (STRONG_EXCHANGE, LONG, 0.21395467, 0, 5e-9, 1e-9),
        (STRONG_EXCHANGE, LOCAL | LONG, 0.11920292, 0, 5e-9, 1e-9),
    ],
    ids=range(10),
)
def test_known_answers(text, changes, energy, ergotropy, known_to, our_error):
    result = ep.simulate(written(text, changes), COSINE if text is PAPER else None)
    assert result.warnings == [] and result.error_estimate < our_error
    within = known_to + result.error_estimate
    assert (result.energy, result.ergotropy) == pytest.approx((energy, ergotropy), abs=within)


@pytest.mark.parametrize(("band", "within"), [([-np.inf, np.inf], 1e-9), ([-39, 41], 2e-3)])
def test_a_flat_bath_gives_decay(band, within):
    flat = {"baths.line": {"operator": "charger", "spectrum": 0.05, "band": band}}
    loose = {"method.accuracy": 1e-3}
    plain = ep.simulate(written(PAPER, {"baths": None, "charger.decay": 0.05}), COSINE)
    result = ep.simulate(written(PAPER, flat | loose), COSINE)
    assert plain.ergotropy == pytest.approx(0.682972, abs=1e-6)
    assert (result.ergotropy, result.heat_lost) == pytest.approx(
        (plain.ergotropy, plain.heat_lost), abs=within
    )


def test_the_best_pulse_on_a_bath(tmp_path):
    problem = ep.example("bath").replace({"method": {"accuracy": 1e-3, "starts": 8}})
    result = ep.optimize(problem, output=tmp_path)
    assert result.ergotropy > 0.890 * 0.998 and result.warnings == []
    stored = ep.load_result(tmp_path)
    assert (stored.problem, stored.memory) == (problem, result.memory)
    assert f"{result.memory.exponentials} exponentials at depth" in stored.details()
    assert "hierarchical equations" in (tmp_path / "report.html").read_text(encoding="utf-8")
    titles = " ".join(axes.get_title(loc="left") + axes.get_title() for axes in stored.plot().axes)
    assert "the bath line" in titles and "the fit of line" in titles
