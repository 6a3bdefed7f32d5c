"""Values and keys as people write them: read where they have one meaning, and else explained."""

import math

import pint
import pytest

import ergopulse as ep
from ergopulse._problem.problem import resolve

TRANSMON = ep.example("transmon")


@pytest.mark.parametrize(
    ("key", "written", "plain"),
    [
        ("battery.coupling", "2*pi*2.5e6 rad/s", "2.5 MHz"),
        ("battery.coupling", "2π × 2.5 rad/µs", "2.5 MHz"),
        ("battery.coupling", "5 Mrad/s", "0.005 rad/ns"),
        ("battery.coupling", "(1/2) MHz", "500 khz"),
        ("battery.coupling", "0.005 Ghz", "5 MHz"),
        ("battery.temperature", "35 mk", "0.035 K"),
        ("battery.t1", "1.5*10^2 us", "150 us"),
        ("battery.t1", math.inf, None),
        ("battery.t1", "inf", None),
        ("time.ramp", "5 ns", 5 / 160),
        ("time.duration", "pi/(2g)", "125 ns"),
        ("time.duration", "2*0.08 us", "160 ns"),
    ],
)
def test_what_has_one_meaning_is_read(key, written, plain):
    def numbers(value):
        setup = resolve(TRANSMON.replace({key: value}))
        site = setup.network.groups[1].site
        rates = [abs(rate) for jump in site.jumps for _, rate in jump]
        terms = sorted(map(abs, setup.network.drift.strings.values()))
        return [setup.duration, setup.ramp, site.n_bath, *rates, *terms]

    assert numbers(written) == pytest.approx(numbers(plain), rel=1e-12)


@pytest.mark.parametrize(("written", "value"), [("10pi", 10 * math.pi), ("pi/(2g)", math.pi / 0.4)])
def test_a_product_without_its_sign(qubit, written, value):
    assert resolve(qubit.replace({"time.duration": written})).duration == pytest.approx(value)


@pytest.mark.parametrize(
    ("key", "written", "message"),
    [
        ("charger.frequency", "2*pi*5 GHz", 'for ω/2π = 5 GHz write "5 GHz"'),
        ("battery.coupling", "2π × 2.5 MHz", "gain their 2π here"),
        ("battery.coupling", "2pi MHz", "gain their 2π here"),
        ("battery.coupling", "2.5 mhz", "letter case of 'mhz' matters: write MHz, or mHz"),
        ("battery.temperature", "35 MK", "M is mega, so write mK"),
        ("battery.coupling", "2,5 MHz", "decimal point"),
        ("time.duration", "2,5 us", "write decimals with a point"),
        ("battery.t1", "1/150 us", "could multiply or divide"),
        ("time.duration", "pi/2g", "could multiply or divide"),
        ("time.ramp", "81 ns", "at most half of time.duration"),
        ("battery.t2", math.inf, "at most twice T1"),
        ("charger.gamma", 1, "did you mean 'decay'"),
        ("charger.kappa", 1, "did you mean 'decay'"),
        ("charger.omega", 1, "did you mean 'frequency'"),
        ("battery.g", 1, "did you mean 'coupling'"),
        ("charger.g", 1, r"did you mean 'battery\.coupling'"),
        ("battery.N", 1, "did you mean 'cells'"),
        ("parts.b.N", 1, "did you mean 'count'"),
        ("time.tau", 1, "did you mean 'duration'"),
        ("tau", 1, r"did you mean 'time\.duration'"),
        ("controls.drive.mu", 1, "did you mean 'strength'"),
        ("battery.t2star", 1, "did you mean 't2'"),
        ("drive.strength", 1, r"did you mean \[controls\.drive\]"),
    ],
)
def test_the_message_names_the_cause(key, written, message):
    with pytest.raises(ep.InputError, match=message):
        TRANSMON.replace({key: written})


def test_a_missing_zero(tmp_path):
    (tmp_path / "problem.toml").write_text("[time]\nramp = .05\n")
    with pytest.raises(ep.InputError, match="a zero is missing"):
        ep.load(tmp_path / "problem.toml")


def test_an_endless_lifetime_is_saved_with_a_result(qubit, tmp_path):
    changes = {
        "goal.maximize": "energy",
        "battery.t1": math.inf,
        "robust": {"battery.t1": [math.inf, 50]},
    }
    ep.simulate(qubit.replace(changes), [0.1]).save(tmp_path)
    result = ep.load_result(tmp_path)
    assert result.robust.members[0]["value"] == pytest.approx(ep.simulate(qubit, [0.1]).energy)
    assert result.problem == qubit.replace(changes)


def test_pints_rate_and_its_hertz_are_a_turn_apart():
    rate = 1 / (150 * pint.UnitRegistry().us)

    def decay(value):
        changes = {"battery.t1": None, "battery.temperature": None, "battery.t2": None}
        site = resolve(TRANSMON.replace(changes | {"battery.decay": value})).network.groups[1].site
        return abs(site.jumps[0][0][1]) ** 2

    assert (decay(rate), decay(rate.to("kHz"))) == pytest.approx((1 / 150e3, 2 * math.pi / 150e3))
