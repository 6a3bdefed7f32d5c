"""A quantity means the same in a key, in a parameter and in a formula."""

import math

import pytest

import ergopulse as ep
from ergopulse._problem.problem import resolve
from ergopulse._studies.export.waveform import _samples_per_ns

BASE = ep.Problem(
    parts={"q": {"battery": True, "frequency": "5 GHz", "decay": "1 MHz"}},
    terms={"field": {"operator": "x(q)", "strength": "1 MHz"}},
    time={"duration": "1 ns"},
)
MHZ = 2e-3 * math.pi
# In rad/ns, from c = 29.9792458 cm/ns and k_B/h = 20.836619123 GHz/K.
PER_CM, KELVIN = 2 * math.pi * 29.9792458, 2 * math.pi * 20.836619123


def spellings(key, text):
    yield BASE.replace({key: text})
    for formula in ("X", "1*X"):
        yield BASE.replace({"parameters.X": text, key: formula})


def site(problem):
    return resolve(problem).network.groups[0].site


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("10/GHz", 10),
        ("2*5/GHz", 10),
        ("10/(1 GHz)", 10 / (2 * math.pi)),
        ("2*pi*10/(1 GHz)", 10),
        ("1 us + 5 ns", 1005),
        ("20 ns/2", 10),
    ],
)
def test_a_time_is_a_time_wherever_it_stands(text, size):
    for problem in spellings("time.duration", text):
        assert resolve(problem).duration == pytest.approx(size, rel=1e-14)
    for formula in ("X", "0.1*X"):
        with pytest.raises(ep.InputError, match=r"terms\.field\.strength"):
            BASE.replace({"parameters.X": text, "terms.field.strength": formula})


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("10 MHz/sqrt(2)", 10 * MHZ / math.sqrt(2)),
        ("(10/sqrt(2)) MHz", 10 * MHZ / math.sqrt(2)),
        ("5 GHz - 200 MHz", 4800 * MHZ),
        ("2*3 Ghz", 6000 * MHZ),
        ("5 GHz", 5000 * MHZ),
        ("0.25 K", KELVIN / 4),
        *((f"0.2 {unit}", PER_CM / 5) for unit in ("cm^-1", "cm-1", "cm⁻¹", "/cm", "1/cm")),
        ("0.4 cm^-1 / 2", PER_CM / 5),
        ("0.1 cm⁻¹ + 0.1 cm**-1", PER_CM / 5),
    ],
)
def test_any_energy_is_a_frequency_and_a_temperature(text, size):
    for problem in spellings("parts.q.frequency", text):
        assert site(problem).frequency == pytest.approx(size, rel=1e-10)
    for problem in spellings("parts.q.temperature", text):
        assert site(problem).n_bath == pytest.approx(1 / math.expm1(5000 * MHZ / size), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("10/sqrt(2) MHz", "could multiply or divide"),
        ("2*pi*10 MHz/2", "2π already"),
        ("10 MHz + 1 ns", "is a time, but is combined"),
        ("10 MHz * 1 ns", "expected a number, or a frequency"),
        ("10 cm", "expected a number, or a frequency"),
        ("10 Hz/dB", "expected a number, or a frequency"),
        ("5 / ns", "cycles or radians"),
    ],
)
def test_what_is_no_clear_frequency_is_refused(text, words):
    with pytest.raises(ep.InputError, match=words):
        BASE.replace({"parts.q.frequency": text})


def test_a_sample_rate_is_no_energy():
    with pytest.raises(ep.InputError, match="sample_rate: expected hertz"):
        _samples_per_ns("1 K")


def test_a_parameter_is_never_taken_for_the_unit_of_its_name():
    with pytest.raises(ep.InputError, match="could be the unit or the parameter"):
        BASE.replace({"parameters.K": "1 GHz", "parts.q.frequency": "10 K/2"})
    problem = BASE.replace({"parameters.cm": "1 GHz", "parts.q.frequency": "2 cm"})
    assert site(problem).frequency == pytest.approx(2000 * MHZ)


@pytest.mark.parametrize(("text", "size"), [("10/GHz", "10"), ("10/(1 GHz)", "1.59155")])
def test_a_time_per_hertz_is_told_in_ns(text, size):
    (note,) = ep.simulate(BASE.replace({"time.duration": text})).notes
    assert note.startswith(f'time.duration = "{text}" is {size} ns.')
