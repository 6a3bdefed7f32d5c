"""Measured spectra, as instruments and other programs write them."""

import math

import numpy as np
import pytest

import ergopulse as ep

PER_CM = 2 * math.pi * 29.9792458
EXCITED = ep.Problem(
    parts={"q": {"battery": True, "start": "excited"}},
    baths={"b": {"operator": "x(q)", "spectrum": 1, "approximation": "global"}},
    time={"duration": 2},
)


def rate_seen(spectrum, frequency=1, duration=2):
    """The qubit's rate of decay, which is the spectrum at its frequency."""
    changes = {"parts.q.frequency": frequency, "time.duration": duration}
    result = ep.simulate(EXCITED.replace(changes | {"baths.b.spectrum": spectrum}))
    return -math.log(result.energy) / result.duration


def test_a_table_may_be_negative_outside_the_band():
    assert rate_seen([[w, 0.1 * w] for w in range(-3, 4)]) == pytest.approx(0.1)


@pytest.mark.parametrize("approximation", ["none", "global"])
@pytest.mark.parametrize("row", [1, 777, 1500])
def test_one_negative_row_within_the_band_is_refused(row, approximation):
    frequencies = np.linspace(0, 3, 2001)
    rates = np.where(np.arange(2001) == row, -1e-6, 0.1 * frequencies)
    bath = {"spectrum": {"frequencies": frequencies, "rates": rates}, "operator": "x(q)"}
    with pytest.raises(ep.InputError, match=r"baths\.b\.spectrum: is negative"):
        EXCITED.replace({"baths.b": bath | {"approximation": approximation}})


@pytest.mark.parametrize("rows", [10_001, 2**16 + 1])
def test_a_long_table_is_read(rows, tmp_path):
    frequencies = np.linspace(0, 3, rows)
    np.save(tmp_path / "long.npy", np.column_stack([frequencies, 0.1 * frequencies]))
    assert rate_seen(tmp_path / "long.npy") == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("header", "frequency", "rate"),
    [
        ("FREQUENCY (GHZ),RATE (1/US)", "1 GHz", 1e-3),
        ("W (RAD/NS),RATE (1/S)", "1 rad/ns", 1e-9),
        ("f [GHz],rate [µs^-1]", "1 GHz", 1e-3),
        ("f,rate\nGHz,1/us", "1 GHz", 1e-3),
        ("f GHz,rate 1/us", "1 GHz", 1e-3),
        ("w (cm^-1),rate (cm^-1)", "29.9792458 GHz", PER_CM),
        ("Wavenumber (CM-1),Rate (1/ps)", "1 cm^-1", 1e3),
        ("wavenumber/cm⁻¹,rate/cm⁻¹", "1 cm^-1", PER_CM),
        ("omega,gamma\n1/cm,ps-1", "1 cm^-1", 1e3),
        ("energy,rate\nmeV,1/ps", "1 meV", 1e3),
    ],
)
def test_the_units_of_the_columns(header, frequency, rate, tmp_path):
    (path := tmp_path / "bath.csv").write_text(f"{header}\n0,0\n2,0.02\n", encoding="utf-8")
    assert rate_seen(path, frequency, f"{10 / rate} ns") == pytest.approx(0.01 * rate)


def test_wavenumbers_in_a_formula():
    drude = "4 * (1 cm^-1) * (50 cm^-1) * w / (w^2 + (50 cm^-1)^2)"
    assert rate_seen(drude, "100 cm^-1", "1 ps") == pytest.approx(1.6 * PER_CM)
