"""Cutoffs are judged along the whole pulse, and for every figure that is reported."""

import numpy as np
import pytest
import qutip
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import expm_multiply

import ergopulse as ep

BARE = {"battery": True, "picture": "interaction"}
OSCILLATOR = {"kind": "oscillator", "battery": True}


def problem_of(parts, duration, control=None, **tables):
    controls = {"push": {"operator": control}} if control else {}
    time = {"duration": duration, "ramp": 0} | tables.pop("time", {})
    return ep.Problem(parts=parts, controls=controls, time=time, **tables)


def stored(operator, strength=1.0):
    return {"own": {"operator": operator, "strength": strength, "stored": True}}


def pulse(edges, values):
    return ep.Pulse(edges, values, ["push"])


@pytest.mark.slow
def test_two_cutoffs_that_overflow_may_not_agree_at_a_quiet_end():
    kerr = {"kerr": {"operator": "-4*n(b) + 0.1*dag(b)^2*b^2"}}
    problem = problem_of({"b": OSCILLATOR | BARE | {"decay": 0.5}}, 100, "x(b)", terms=kerr)
    result = ep.simulate(problem, pulse([0, 15, 100], [12, 2.2]))
    assert result.ergotropy == pytest.approx(19.413767, abs=1e-6)


def peak_power_of_a_large_spin(j, drive, rate):
    lower = qutip.jmat(j, "-")
    motion = qutip.liouvillian(
        qutip.jmat(j, "z") + drive * (lower + lower.dag()), [rate**0.5 * lower]
    )
    motion = motion.to("csr").data_as("csr_matrix")
    start, power = np.eye((2 * j + 1) ** 2, 1)[::-1, 0], qutip.jmat(j, "z").full().ravel() @ motion
    found = minimize_scalar(
        lambda t: -(power @ expm_multiply(t * motion, start)).real, bounds=(0.1, 0.3)
    )
    return -found.fun


def test_losses_do_not_erase_a_peak():
    problem = problem_of(
        {"s": {"count": 60, "battery": True}},
        40,
        "x(s)",
        jumps={"loss": {"operator": "s", "rate": 0.02}},
    )
    result = ep.simulate(problem, pulse([0, 0.4, 40], [4, 0]))
    assert result.work_in == pytest.approx(65.75799, abs=1e-5)
    assert result.peak_power == pytest.approx(peak_power_of_a_large_spin(30, 4, 0.02), abs=1e-6)
    at_the_edge = result.curves["energy"][np.isclose(result.curves["time"], 0.4)]
    assert at_the_edge == pytest.approx([58.57527], abs=1e-5)


@pytest.mark.slow
def test_the_incoherent_ergotropy_is_converged_in_the_levels():
    parts = {"a": OSCILLATOR, "s": {"count": 2, "battery": True}}
    problem = problem_of(parts, 0.2, "x(s)", terms=stored("x(a)*x(s)", 1.2))
    assert ep.simulate(problem, [0.1]).incoherent_ergotropy == pytest.approx(4.003007, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*heat the system")
def test_the_incoherent_ergotropy_is_converged_in_the_excitations():
    cells = {"kind": "qudit", "energies": [0, 1, 1.9], "count": 4, "decay": 0.02, "battery": True}
    problem = problem_of({"s": cells}, 2, "x(s)", terms=stored("x(s)", 0.8))
    assert ep.simulate(problem, [-0.78]).incoherent_ergotropy == pytest.approx(1.224962, abs=1e-6)


def test_photons_in_pairs_do_not_hide_behind_each_others_cutoff():
    """Raising one mode's levels alone opens no state that two-mode squeezing reaches."""
    parts = {"a": {"kind": "oscillator", "picture": "interaction"}, "b": OSCILLATOR | BARE}
    blind = {"kerr": {"operator": "(n(a) - n(b))^2"}}  # zero on pairs, but not Gaussian
    result = ep.simulate(problem_of(parts, 1, "a*b + h.c.", terms=blind), [0.8])
    assert result.energy == pytest.approx(np.sinh(0.8) ** 2, abs=1e-8)


FAR_WELL = stored("-0.15*dag(b)^2*b^2 + 0.004*dag(b)^3*b^3")


def test_a_lowest_level_past_the_cutoff_is_the_zero_of_energy():
    n = np.arange(100)
    depth = -np.min(n - 0.15 * n * (n - 1) + 0.004 * n * (n - 1) * (n - 2))
    result = ep.simulate(problem_of({"b": OSCILLATOR}, 1, terms=FAR_WELL))
    assert depth == pytest.approx(10.396)
    assert (result.energy, result.ergotropy) == pytest.approx((depth, depth), abs=1e-9)


def test_each_cell_has_its_far_lowest_level_too():
    result = ep.simulate(problem_of({"b": OSCILLATOR, "q": {"battery": True}}, 1, terms=FAR_WELL))
    assert (result.ergotropy, result.cell_ergotropy) == pytest.approx((10.396, 10.396))


def test_levels_that_end_before_the_lowest_draw_a_warning():
    with pytest.warns(ep.AccuracyWarning, match="Raise `levels`"):
        ep.simulate(problem_of({"b": OSCILLATOR | {"levels": 3}}, 1, terms=FAR_WELL))


@pytest.mark.parametrize(
    ("others", "operator"),
    [
        ({}, "-0.05*dag(b)^2*b^2"),
        ({}, "0.001*x(b)^3"),
        ({"a": OSCILLATOR}, "-0.01*n(a)*n(b)"),
        ({"q": {"battery": True}}, "-1.2*n(q)*n(b)"),
        ({"q": {"battery": True}}, "0.55*x(q)*(b^2 + h.c.)"),
    ],
)
@pytest.mark.parametrize("run", [ep.simulate, ep.optimize, ep.describe])
def test_a_battery_with_no_lowest_level_is_refused(others, operator, run):
    problem = problem_of({"b": OSCILLATOR, **others}, 3, "x(b)", terms=stored(operator))
    with pytest.raises(ep.InputError, match=r'no lowest level.*kind = "transmon".*`levels`'):
        run(problem)


@pytest.mark.parametrize("operator", ["0.01*x(b)^4", "0.3*x(q)*(b^2 + h.c.)", "-0.8*n(q)*n(b)"])
def test_a_battery_that_has_a_lowest_level_is_not_refused(operator):
    problem = problem_of({"b": OSCILLATOR, "q": {"battery": True}}, 0.1, terms=stored(operator))
    assert ep.simulate(problem).error_estimate < 1e-7


def test_levels_make_a_falling_ladder_a_model():
    falling = stored("-0.05*dag(b)^2*b^2")
    problem = problem_of({"b": OSCILLATOR | {"levels": 10}}, 3, "x(b)", terms=falling)
    assert 0 < ep.simulate(problem, [0.1]).ergotropy < 0.1


def test_a_transmon_at_the_top_of_its_ladder_says_so():
    transmon = {"kind": "transmon", "anharmonicity": -0.2, "battery": True}
    with pytest.warns(ep.AccuracyWarning, match="turns over after 6 levels") as caught:
        ep.simulate(problem_of({"a": transmon}, 3, "x(a)"), [0.3])
    assert not any("method.accuracy" in str(warning.message) for warning in caught)


def test_the_state_is_converged_in_its_own_elements(monkeypatch):
    """Ten free qubits stay in a product state, whose coherences outlast its populations."""
    monkeypatch.setattr("ergopulse._simulation.effort.SMALL_REPLAY", 0)  # no room to spare
    cells = {"s": BARE | {"count": 10, "frequency": list(1 + 0.01 * np.arange(10))}}
    result = ep.simulate(problem_of(cells, 1, "x(s)"), [0.021])
    assert result.cutoff.excitations == 4  # which leaves out elements of 4e-9
    ket = np.ones(1)
    for _ in range(10):
        ket = np.kron(ket, [np.cos(0.021), -1j * np.sin(0.021)])
    assert np.abs(result.state().matrix - np.outer(ket, ket.conj())).max() < 1e-10


def test_the_higher_of_two_nearly_equal_peaks_is_found():
    """A qubit's Rabi oscillation has the power Ω sin 2Ωt, and the second Ω is a little larger."""
    problem = problem_of({"q": BARE}, 2000, "x(q)")
    result = ep.simulate(problem, pulse([0, 1990, 2000], [1.0, 1.001]))
    assert result.peak_power == pytest.approx(1.001, abs=1e-8)
