"""Standard models of the field, each from a problem file alone, against dense calculations."""

import pytest

import ergopulse as ep
from ergopulse._io.problems.problem_file import example_text

POWER_LAW = """
parameters = { J = 0.5, alpha = 1.5 }
parts.s = { count = 6, battery = true }
terms.xx = { operator = "x(s[j]) * x(s[k])", over = "all", strength = "J/abs(j-k)^alpha" }
time.duration = 2
"""
DICKE_CHARGER = """
parts.charger = { count = 10, start = { dicke = 6 } }
battery = { cells = 2, coupling = 0.1 }
time.duration = 3
"""
TWISTED_SPIN = """
parts.s = { kind = "spin", spin = 1.5, battery = true }
terms.twist.operator = "0.7*sx(s) + 0.3*sx(s)^2"
time.duration = 2
"""
DIMERISED_CHAIN = """
parameters.N = 30
parts.s = { count = "N", battery = ["N - 1"], start = { fock = "step(-j)" } }
time.duration = 20

[terms.hop]
operator = "dag(s[j]) * s[k] + h.c."
over = "chain"
strength = "0.9 - 0.1*(-1)^j"
"""


@pytest.mark.parametrize(
    ("text", "figures"),
    [
        pytest.param(
            example_text("gibbs"), {"energy": 1.47218454, "ergotropy": 1.14821860}, id="gibbs"
        ),
        pytest.param(POWER_LAW, {"energy": 0.85086960}, id="power law"),
        pytest.param(DICKE_CHARGER, {"energy": 1.98954305, "ergotropy": 1.97911344}, id="dicke"),
        pytest.param(TWISTED_SPIN, {"energy": 0.50605116}, id="spin"),
        pytest.param(DIMERISED_CHAIN, {"energy": 0.01097829}, id="chain"),
    ],
)
def test_a_file_gives_the_known_figures(text, figures, tmp_path):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    result = ep.simulate(ep.load(tmp_path / "model.toml"))
    assert {name: result.summary[name] for name in figures} == pytest.approx(figures, abs=5e-9)
