"""The command that reproduces the paper's tables and figures."""

import json

import pytest
from systems.commands import run


@pytest.mark.slow
def test_reproduce(tmp_path):
    done = run("reproduce", "-o", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    claims = {(entry["section"], entry["quantity"]): entry for entry in json.loads(done.stdout)}
    gain = claims["One cell", "α_E at the paper's cost, 6.38"]
    assert (gain["method"], gain["best"], gain["agrees"]) == ("+8.0 %", "+11.4 %", False)
    assert claims["Oscillators, τ = π/g", "α_E within the paper's cost, 30.73"]["best"] == "+20.7 %"
    assert claims["Three cells, τ = π/g", "α_E at the paper's cost, 27.61"]["agrees"]
    assert all(entry["agrees"] != bool(entry["remark"]) for entry in claims.values())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        page.count('src="data:image/png')
        == page.count("src=")
        == len(list(tmp_path.glob("*.png")))
        == 6
    )
