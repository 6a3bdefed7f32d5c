"""The manual's sign of Q for each generator, against the modulation that its vendor gives."""

import re
from pathlib import Path

import numpy as np
import pytest

import ergopulse as ep

TESTS = Path(__file__).parents[1]
PHASES = np.linspace(0, 6, 5)[:, None]


def rotated(samples):
    """The first row of the matrix in the QUA overview, which is Qblox's too."""
    return samples.real * np.cos(PHASES) - samples.imag * np.sin(PHASES)


@pytest.mark.parametrize(
    ("generator", "route", "played"),
    [
        ("Qblox Cluster", "", rotated),
        ("Quantum Machines OPX+", "", rotated),
        ("Zurich Instruments SHFSG", " through LabOne Q", lambda z: rotated(z.conj())),
        ("Zurich Instruments SHFSG", " if you upload", rotated),
    ],
)
def test_the_manuals_sign_plays_the_pulse(generator, route, played):
    manual = (TESTS.parent / "docs" / "lab.md").read_text(encoding="utf-8")
    sign = re.search(rf"\| {re.escape(generator)} \|[^|]*?`(plus|minus)`{route}", manual)
    assert sign, "the manual gives no sign"
    problem = ep.load_result(TESTS / "format_1" / "lab_units").problem
    result = ep.simulate(problem.replace({"controls.drive.bandwidth": None}), [[0.1, 0.05]])
    samples = ep.export(result, "10 GHz", full_scale=1, q_sign=sign[1]).samples
    meant = 0.1 * np.cos(PHASES) + 0.05 * np.sin(PHASES)
    assert played(samples[-1]) == pytest.approx(meant, abs=1e-12)
