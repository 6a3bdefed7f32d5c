"""Formulas in time are followed however narrow, fast or abrupt they are."""

import os
import re
import warnings
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("brief_rival")

BARE = {"battery": True, "picture": "interaction"}
PEAK = "exp(-(t-0.1)^2/(2*0.00743^2))/(0.00743*sqrt(2*pi))"
# More cases for a long run: ERGOPULSE_CASES=1000 pytest tests/pulses/test_formulas.py
CASES = int(os.environ.get("ERGOPULSE_CASES", 12))


def on_a_transition(baseline, strength, duration, **time):
    return ep.Problem(
        parts={"q": {"battery": True, "frequency": "5 GHz"}},
        controls={"drive": {"strength": strength, "frame": "rotating", "baseline": baseline}},
        time={"duration": duration, **time},
    )


def under(control, duration, part=None, terms=None, **time):
    return ep.Problem(
        parts={"q": BARE | (part or {})},
        terms=terms or {},
        controls={"push": {"operator": "x(q)", **control}},
        time={"duration": duration, "ramp": 0, **time},
    )


def test_a_short_square_pulse_in_a_long_time():
    problem = on_a_transition("step(t-100)*step(125-t)", "20 MHz", "10 us", ramp=0)
    result = ep.simulate(problem)
    assert result.ergotropy == pytest.approx(1, abs=1e-9)
    assert result.cost == pytest.approx(12.5, rel=1e-9)


@pytest.mark.slow
def test_a_carrier_that_the_default_grid_aliases():
    result = ep.simulate(on_a_transition("exp(-2j*pi*t)", "0.5 MHz", "1 us"))
    assert result.ergotropy == pytest.approx(0, abs=1e-9)
    assert result.cost == pytest.approx(500, rel=1e-9)


@pytest.mark.parametrize(("duration", "ergotropy"), [(20, 0.49968), (100, 0.12595)])
def test_a_narrow_peak(duration, ergotropy):
    result = ep.simulate(under({"baseline": PEAK}, duration, {"decay": 0.01}))
    assert result.ergotropy == pytest.approx(ergotropy, abs=1e-5)
    assert result.cost == pytest.approx(1 / (2 * 0.00743 * np.sqrt(np.pi)), rel=1e-9)


FAST = {"shake": {"operator": "n(q)", "shape": "36*cos(30*t)"}}


def test_a_fast_shape():
    result = ep.simulate(under({}, 100, terms=FAST), [np.pi / 200])
    assert result.ergotropy == pytest.approx(0.75602, abs=1e-5)


def test_the_default_budget_is_the_cost_of_the_formula_itself():
    problem = under({"baseline": PEAK}, 100).replace({"method.starts": 1, "method.iterations": 1})
    assert ep.optimize(problem).budget == pytest.approx(1 / (2 * 0.00743 * np.sqrt(np.pi)))


def test_the_users_steps_draw_a_warning_with_the_true_figure():
    with pytest.warns(ep.AccuracyWarning, match=r"controls.push.baseline .* 0\.4996\d+ under"):
        result = ep.simulate(under({"baseline": PEAK}, 20, {"decay": 0.01}, steps=1000))
    assert result.ergotropy == pytest.approx(0.42479, abs=1e-5)
    assert result.error_estimate > 0.49968 - 0.42479
    with pytest.warns(ep.AccuracyWarning, match=r"terms.shake.shape .* 0\.7560\d+ under"):
        ep.simulate(under({"baseline": 0}, 100, terms=FAST, steps=1000), [np.pi / 200])


def test_the_grid_follows_a_guess():
    problem = under({"guess": PEAK}, 20, {"decay": 0.01}).replace({"method.iterations": 0})
    with pytest.warns(ep.AccuracyWarning, match="controls.push.guess is not resolved"):
        result = ep.optimize(problem)  # the steps keep the area, and all but 1 % of the cost
    assert result.ergotropy == pytest.approx(0.49968, abs=1e-4)
    with pytest.warns(ep.AccuracyWarning, match="misses it by"):
        ep.optimize(problem.replace({"time.steps": 100, "method": {"iterations": 1, "starts": 1}}))


@pytest.mark.parametrize("name", ["grape", "krotov"])
def test_a_search_sees_a_fast_shape(name):
    """The shape scales the drive by J₀(36/30), so a full charge needs a larger area than π/2."""
    method = {"name": name, "iterations": 40} | ({"starts": 1} if name == "grape" else {})
    problem = under({"guess": 0.1}, 10, terms=FAST).replace({"method": method, "goal.budget": 1})
    assert ep.optimize(problem).ergotropy > 0.999


def test_a_formula_too_fast_for_any_grid_is_refused_by_its_key():
    with pytest.raises(ep.InputError, match=r"controls.push.baseline: .* so fast"):
        ep.simulate(under({"baseline": "cos(1e7*t)"}, 10))


def drawn_formula(random, duration):
    """Its text, and the times at which an integrator must take care."""
    at, width = random.uniform(0.05, 0.9) * duration, duration * 10 ** random.uniform(-5, -1.5)
    area, fast = random.uniform(0.3, 1.5), 2 * np.pi * random.integers(20, 300) / duration
    around = [at + k * width for k in (-30, -8, -3, 0, 1, 3, 8, 30)]
    choices = [
        (f"{area / width}*exp(-((t-{at})/{width})^2)", around),
        (f"{area / width}*step(t-{at})*step({at + width}-t)", around),
        (f"{area / width / 3}/(1 + ((t-{at})/{width})^2)", around),
        (
            f"{area / width}*(tanh((t-{at})/{width / 5}) - tanh((t-{at + width})/{width / 5}))/2",
            around,
        ),
        (f"{area / width / 2}*exp(-abs(t-{at})/{width})", around),
        (f"{area * fast / 4}*cos({fast}*t)", []),
        (f"{area}*sin({fast / duration}*t^2/2)", []),
        (f"{area}*step(sin({fast / 8}*t))", list(np.arange(0, duration, 8 * np.pi / fast))),
        (f"{3 * area}*sin(pi*t/tau)^200 + 0.1*sqrt(t)", [duration / 2]),
    ]
    text, times = choices[random.integers(len(choices))]
    return f"{text} + {random.uniform(-0.2, 0.2)}", times


def integrated(text, cares, times, is_shape, decay):
    """A driven qubit's Bloch equations with its heat, by an adaptive Runge-Kutta method."""
    names = {name: getattr(np, name) for name in ("exp", "sin", "cos", "tanh", "abs", "sqrt", "pi")}
    names |= {"step": lambda u: 1.0 * (u >= 0), "tau": times[-1]}
    code = compile(re.sub(r"\^", "**", text), "the test's own formula", "eval")

    def formula(t):
        return eval(code, names, {"t": t})

    def fields(t):  # H = gap · n + drive · x
        return (1 + formula(t), 0.3) if is_shape else (1, formula(t))

    def slope(t, state):
        (x, y, n, *_), (gap, drive) = state, fields(t)
        return [
            -gap * y - decay * x / 2,
            gap * x - 2 * drive * (2 * n - 1) - decay * y / 2,
            drive * y - decay * n,
            decay * (gap * n + drive * x / 2),
            drive**2,
        ]

    stops = np.unique(np.clip([0, *cares, times[-1]], 0, times[-1]))
    state, rows, peak = np.zeros(5), np.zeros((len(times), 5)), -np.inf
    for span in pairwise(stops):
        inner = np.array(span) + np.array([1, -1]) * 1e-14 * times[-1]
        found = solve_ivp(slope, inner, state, "DOP853", dense_output=True, rtol=1e-12, atol=1e-13)
        state, inside = found.y[:, -1], (times >= span[0]) & (times <= span[1])
        rows[inside] = found.sol(times[inside]).T if inside.any() else 0
        fine = np.interp(np.arange(0, len(found.t) - 0.999, 0.01), np.arange(len(found.t)), found.t)
        peak = max(peak, slope(fine, found.sol(fine))[2].max())
    x, y, n, heat, cost = rows.T
    ergotropy = n - (1 - np.sqrt(x**2 + y**2 + (2 * n - 1) ** 2)) / 2
    return n, ergotropy, {"heat_lost": heat[-1], "work_in": heat[-1] + n[-1]}, cost[-1], peak


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES))
def test_drawn_formulas_agree_with_an_adaptive_integrator(seed):
    random = np.random.default_rng([20, seed])
    duration, decay = random.uniform(3, 20), random.uniform(0, 0.2)
    (text, cares), is_shape = drawn_formula(random, duration), random.random() < 0.4
    steps = {"steps": int(random.choice([100, 1000, 4000]))} if seed % 4 == 3 else {}
    problem = ep.Problem(
        parts={"q": {"battery": True, "decay": decay}},
        terms={"shake": {"operator": "n(q)", "shape": text}} if is_shape else {},
        controls={"push": {"operator": "x(q)", "baseline": [0.3] if is_shape else text}},
        time={"duration": duration, **steps},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ep.AccuracyWarning)
        result = ep.simulate(problem)
    assert steps or not result.warnings
    energy, ergotropy, flows, cost, peak = integrated(
        text, cares, result.curves["time"], is_shape, decay
    )
    allowed = result.error_estimate + 1e-8
    assert abs(result.ergotropy - ergotropy[-1]) <= allowed
    if result.warnings:
        return
    assert allowed < (2e-4 if steps else 1e-6)
    assert np.abs(result.curves["energy"] - energy).max() <= allowed
    assert np.abs(result.curves["ergotropy"] - ergotropy).max() <= allowed
    for name, value in flows.items():
        assert getattr(result, name) == pytest.approx(value, abs=allowed, rel=1e-8), name
    assert is_shape or result.cost == pytest.approx(cost, rel=allowed)
    assert steps or result.peak_power == pytest.approx(peak, rel=1e-4)
