"""Maxima, crossings and means against closed forms, and formulas that have no value."""

import numpy as np
import pytest

import ergopulse as ep


def exchange(coupling=0.2, duration=10.0, **observables):
    """The battery's energy is sin²(g t)."""
    return ep.simulate(
        ep.Problem(
            charger={"start": "excited"},
            battery={"coupling": coupling},
            time={"duration": duration},
            observables=observables,
        )
    )


@pytest.mark.parametrize("seed", range(8))
def test_on_any_scale(seed):
    random = np.random.default_rng(seed)
    g, turn, level = (
        10 ** random.uniform(-2, 3),
        10 ** random.uniform(0.3, 2),
        random.uniform(0.01, 0.99),
    )
    expected = {
        "max(energy)": 1,
        "min(power) / g": -1 if turn > 0.75 * np.pi else np.sin(2 * turn),
        "g * time_of_max(energy)": np.pi / 2,
        f"g * time_to(energy, {level})": np.arcsin(level**0.5),
        f"g * time_to(energy(charger), {level})": np.arccos(level**0.5),
        "g * time_to(energy, 0.9999999)": np.arcsin(0.9999999**0.5),
        "g * time_to(energy, max(energy))": np.pi / 2,
        "mean(energy)": 0.5 - np.sin(2 * turn) / (4 * turn),
        "mean(concurrence(charger, battery))": (
            2 * (k := 2 * turn // np.pi) + 1 - np.cos(2 * turn - k * np.pi)
        )
        / (2 * turn),
        f"at(energy, {level} * tau)": np.sin(level * turn) ** 2,
        "at(ergotropy, time_of_max(power))": 0,
        "max(energy - mean(energy)) + mean(energy)": 1,
        "max(energy / (g*t)^2)": 1,
    }
    written = {
        f"o{k}": text.replace("g *", f"{g} *").replace("/ g", f"/ {g}").replace("(g*", f"({g}*")
        for k, text in enumerate(expected)
    }
    result = exchange(g, turn / g, **written)
    for (text, value), ours in zip(expected.items(), result.observables.values(), strict=True):
        assert ours == pytest.approx(value, abs=1e-8 + result.error_estimate), text
    assert result.error_estimate < 1e-4
    assert not [name for name in result.curves if name.startswith("observables.")]


def test_what_has_no_value_is_null_with_its_reason():
    reasons = {
        "time_to(energy, 1.0000001)": "does not reach that level",
        "at(energy, 11)": "not within the pulse",
        "at(entropy, time_to(energy, 2))": "does not reach that level",
        "max(1 / t)": "not finite",
        "max(1 / (energy - 0.5))": "not finite",
        "max(1 / (t - pi))": "not finite",
        "mean(1 / t)": "not finite",
        "mean(1 / abs(t - 1.234))": "not finite",
        "max(tan(t))": "not finite",
        "min(log(energy))": "not finite",
        "time_to(1 / (energy - 0.5), 0)": "through a pole",
        "time_of_max(purity(charger + battery))": "flat maximum",
        "entropy(charger + battery) / (1 - purity(charger + battery))": "round-off",
    }
    result = exchange(**{f"o{k}": text for k, text in enumerate(reasons)})
    for k, (text, reason) in enumerate(reasons.items()):
        assert result.observables[f"o{k}"] is None, text
        assert reason in result.why_null[f"observables.o{k}"], text
        assert any(f"observables.o{k} is null" in note for note in result.notes)
    assert result.error_estimate < 1e-9


def test_a_curve_may_use_a_reduction_and_begin_with_no_value():
    result = exchange(share="energy / max(energy)", fraction="ergotropy_fraction", p="mean_power")
    curves, times = result.curves, result.curves["time"]
    assert curves["observables.share"] == pytest.approx(np.sin(0.2 * times) ** 2, abs=1e-10)
    assert np.isnan(curves["observables.fraction"]).tolist() == (times == 0).tolist()
    assert result.observables.fraction == pytest.approx(result.ergotropy_fraction)
    assert result.observables.p == pytest.approx(result.mean_power)


def test_a_power_that_jumps_with_the_pulse():
    problem = ep.Problem(
        parts={"s": {"battery": True, "picture": "interaction"}},
        controls={"u": {"operator": "x(s)"}},
        time={"duration": 1, "ramp": 0},
        observables={
            "top": "max(power)",
            "when": "time_of_max(power)",
            "back": "time_to(-power, 1)",
            "mean": "mean(power)",
            "bound": "max(power_bound)",
        },
    )
    result = ep.simulate(problem, ep.Pulse([0, 0.3, 1], [2.0, -1.5], ["u"]))
    top = 2 * np.sin(1.2)
    expected = {"top": top, "when": 0.3, "back": 0.3, "mean": result.energy, "bound": top}
    assert dict(result.observables) == pytest.approx(expected, abs=1e-9)


def test_a_measure_counts_in_the_cutoffs():
    """The coherence goes as the root of a tail that the energy hardly sees."""
    parts = {"s": {"kind": "oscillator", "battery": True, "picture": "interaction"}}
    tables = {"terms": {"drive": {"operator": "x(s)"}}, "method": {"representation": "full"}}
    problem = ep.Problem(parts=parts, time={"duration": 0.5}, **tables)
    result = ep.simulate(problem.replace({"observables.m": "coherence(s)"}))
    roots = np.cumprod(np.append(1, 0.5 / np.sqrt(np.arange(1, 60))))
    exact = np.exp(-0.25) * roots.sum() ** 2 - 1
    assert abs(result.observables.m - exact) <= result.error_estimate < 1e-8
    with pytest.warns(ep.AccuracyWarning, match="Raise `levels`"):
        short = ep.simulate(problem.replace({"observables.m": "coherence(s)", "parts.s.levels": 5}))
    assert 1e-3 < abs(short.observables.m - exact) <= short.error_estimate * exact


@pytest.mark.parametrize("duration", [10, 30, 100, pytest.param(3000, marks=pytest.mark.slow)])
def test_the_first_of_equal_cusps(duration):
    """The angle is arccos |cos(t/2)|."""
    expected = {
        "max(bures_angle)": np.pi / 2,
        "time_of_max(bures_angle)": np.pi,
        "time_to(bures_angle, 1.5707)": 3.1414,
        "time_to(bures_angle, pi/2)": np.pi,
        "time_of_max(energy - negativity(charger, battery))": np.pi,
        "time_to(ergotropy, 0.99)": np.arccos(-0.99),
        "time_of_max(entropy)": np.pi / 2,
        "min(bures_angle + 2*step(3 - t))": 0,
        "min(negativity(charger, battery) + step(1 - t))": 0,
    }
    result = exchange(0.5, duration, **{f"o{k}": text for k, text in enumerate(expected)})
    ours = dict(zip(expected, result.observables.values(), strict=True))
    assert ours == pytest.approx(expected, abs=4 * result.error_estimate)
    assert result.error_estimate < 1e-5


def test_jumps_that_last_for_a_moment_or_for_good():
    expected = {
        "max(step(energy - 0.999999))": 1,
        "max(floor(2.000001 * energy))": 2,
        "mean(step(energy - 0.999999))": 2 * np.arcsin(1e-3) / 3,
        "time_to(step(t - 1.234), 1)": 1.234,
        "max(step(ergotropy - 2))": 0,
    }
    result = exchange(1, 3, **{f"o{k}": text for k, text in enumerate(expected)})
    ours = dict(zip(expected, result.observables.values(), strict=True))
    assert ours == pytest.approx(expected, abs=1e-7)


def test_the_sudden_death_of_entanglement():
    """Yu and Eberly's: it dies once the share that has decayed is the ratio of the amplitudes."""
    cells = {"count": 2, "battery": True, "decay": 1, "start": {"ket": {"00": 1, "11": 2}}}
    asked = {"death": "time_to(concurrence(s[0], s[1]), 0)", "never": "time_to(energy, 0)"}
    result = ep.simulate(ep.Problem(parts={"s": cells}, time={"duration": 60}, observables=asked))
    assert abs(result.observables.death - np.log(2)) <= result.error_estimate < 1e-3
    assert result.observables.never is None


def oscillator(duration, part, terms=None, **observables):
    parts = {"b": {"kind": "oscillator", "battery": True} | part}
    time = {"duration": duration}
    return ep.simulate(
        ep.Problem(parts=parts, terms=terms or {}, time=time, observables=observables)
    )


def test_peaks_of_a_gaussian_state_that_lie_between_all_samples():
    far = oscillator(30, {"start": {"coherent": [300, 0]}}, o="max(cos(bures_angle) * t / tau)")
    assert far.observables.o == pytest.approx(8 * np.pi / 30, abs=1e-5)
    narrow = oscillator(30, {"start": {"squeezed": 2}}, o="time_of_max(1 / variance(y(b)))")
    assert narrow.observables.o == pytest.approx(np.pi / 2, abs=1e-6)


@pytest.mark.parametrize("drive", [0.3, 0.003])
def test_a_top_that_may_lie_where_a_ratio_has_no_value(drive):
    """The state is coherent at first, so the greatest g2 is 1."""
    terms = {"kerr": {"operator": "2*dag(b)^2*b^2"}, "drive": {"operator": f"{drive}*x(b)"}}
    part = {"decay": 1, "picture": "interaction"}
    result = oscillator(5, part, terms, o="max(expect(dag(b)^2*b^2) / expect(n(b))^2)")
    top = result.observables.o
    assert top is None if drive < 0.01 else abs(top - 1) <= result.error_estimate
