"""The greatest mean power, energy and ergotropy with their times; capacity and efficiency."""

import numpy as np
import pytest
import qutip
from scipy.optimize import brentq, minimize_scalar
from systems.network_oracle import NetworkOracle
from systems.oracle import ergotropy

import ergopulse as ep
from ergopulse._problem.problem import resolve
from ergopulse._simulation.convergence.distance import distance
from ergopulse._simulation.trajectory import Reading

PEAKS = ("max_mean_power", "max_energy", "max_ergotropy")


def one_qubit(duration, *terms, **part):
    return ep.Problem(
        parts={"b": {"battery": True} | part},
        terms={f"term{k}": {"operator": term} for k, term in enumerate(terms)},
        time={"duration": duration},
    )


@pytest.mark.parametrize(
    ("cells", "coupling", "power"),
    [
        (2, 0.1, 0.17733417),
        (4, 0.1, 0.48067201),
        (16, 0.1, 3.75359127),
        (8, 0.1 / 8**0.5, 0.47267229),
    ],
)
def test_the_power_of_tavis_cummings(cells, coupling, power):
    problem = ep.Problem(
        charger={"kind": "oscillator", "start": {"fock": cells}},
        battery={"cells": cells, "coupling": coupling},
        time={"duration": 20},
    )
    result = ep.simulate(problem)
    assert result.max_mean_power == pytest.approx(power, abs=1e-8)
    assert cells != 4 or result.max_mean_power_time == pytest.approx(5.35989, abs=1e-5)


@pytest.mark.parametrize("duration", [5, 10 * np.pi, 77.7, 250 * np.pi, 3000])
def test_the_first_of_equal_maxima_is_reported(duration):
    """E = sin² t. At 250π every plotted sample is empty."""
    result = ep.simulate(one_qubit(duration, "x(b) - n(b)"))
    time = brentq(lambda t: np.tan(t) - 2 * t, 1, 1.5, xtol=1e-14)
    assert result.max_mean_power == pytest.approx(np.sin(time) ** 2 / time, abs=1e-10)
    assert result.max_mean_power_time == pytest.approx(time, abs=1e-8)
    assert (result.max_energy, result.max_ergotropy) == pytest.approx((1, 1), abs=1e-10)
    assert result.max_energy_time == pytest.approx(np.pi / 2, abs=1e-8)
    assert result.max_ergotropy_time == pytest.approx(np.pi / 2, abs=1e-8)


@pytest.mark.parametrize(("duration", "delay"), [(2e5, 0), (1e6, 0), (1e6, 4e5)])
def test_a_brief_swing_in_a_very_long_run(duration, delay):
    """E = exp(−t/10) sin²(Wt) / W² from the time that the coupling and the loss come on."""
    later = {"shape": f"step(t - {delay})"} if delay else {}
    result = ep.simulate(
        ep.Problem(
            parts={"a": {"start": "excited"}, "b": {"battery": True}},
            terms={"swap": {"operator": "dag(a) * b + h.c.", **later}},
            jumps={"loss": {"operator": "a", "rate": 0.2, **later}},
            time={"duration": duration},
        )
    )
    frequency = (1 - 0.05**2) ** 0.5
    time = np.arctan(20 * frequency) / frequency
    energy = np.exp(-time / 10) * (np.sin(frequency * time) / frequency) ** 2
    assert result.max_energy == pytest.approx(energy, abs=1e-9)
    assert result.max_ergotropy == pytest.approx(2 * energy - 1, abs=1e-9)
    assert result.max_energy_time == pytest.approx(delay + time, abs=1e-5)


def test_swings_that_outlast_the_fine_steps_draw_a_warning():
    with pytest.warns(ep.AccuracyWarning, match="maxima and its peak power may be understated"):
        ep.simulate(one_qubit(4e5, "x(b) - n(b)"))


@pytest.mark.parametrize("coupling", [1e-3, 1e-4, 1e-5, 1e-6])
def test_the_times_of_tiny_maxima(coupling):
    """E = (2g/W)² sin²(Wt/2), whose mean power peaks where tan(Wt/2) = Wt."""
    charger, frequency = {"start": "excited", "frequency": 1.5}, np.hypot(0.5, 2 * coupling)
    problem = ep.Problem(charger=charger, battery={"coupling": coupling}, time={"duration": 20})
    result, angle = ep.simulate(problem), brentq(lambda x: np.tan(x) - 2 * x, 1, 1.5)
    assert result.max_energy_time == pytest.approx(np.pi / frequency, abs=1e-5)
    assert result.max_mean_power_time == pytest.approx(2 * angle / frequency, abs=1e-5)


def test_an_ergotropy_that_oscillates_in_step_with_the_samples():
    """A conditional flip entangles the cell and frees it again, at a constant energy of ½."""
    start = np.zeros(4)
    start[[0, 3]] = 0.5**0.5
    flip = np.kron([[0, 1], [1, 0]], [[0, 0], [0, 1]])
    model = ep.Model(
        drift=flip,
        controls={},
        start=start,
        dims=[2, 2],
        battery=[1],
        battery_hamiltonian=np.diag([0, 1]),
    )
    result = ep.simulate(ep.Problem(model=model, time={"duration": 250 * np.pi, "steps": 250}))
    assert result.curves["ergotropy"].max() < 1e-6
    assert result.max_ergotropy == pytest.approx(0.5, abs=1e-10)
    assert result.max_ergotropy_time == pytest.approx(np.pi / 2, abs=1e-7)


@pytest.mark.parametrize("duration", [2.5, np.pi])
def test_a_top_that_is_flat_to_fourth_order(duration):
    """One excitation crosses a chain of three, and the last two hold 1 − cos⁴ t."""
    problem = ep.Problem(
        parts={"a": {"start": {"fock": 1}}, "b": {"count": 2, "battery": True}},
        terms={"hop": {"operator": "dag(a)*b[0] + dag(b[0])*b[1] + h.c.", "strength": 2**0.5}},
        time={"duration": duration},
    )
    result = ep.simulate(problem)
    assert result.max_energy == pytest.approx(1, abs=1e-11)
    assert result.max_energy_time == pytest.approx(np.pi / 2, abs=2e-4)


@pytest.mark.parametrize("duration", [1e-3, 3, 200])
@pytest.mark.parametrize("kind", ["qubit", "oscillator"])
def test_a_warm_bath_charges_fastest_at_the_start(kind, duration):
    result = ep.simulate(one_qubit(duration, kind=kind, decay=0.3, n_bath=2, start={"fock": 0}))
    assert (result.max_mean_power, result.max_mean_power_time) == (pytest.approx(0.6, 1e-12), 0)
    assert result.max_energy == pytest.approx(result.energy, abs=1e-12)
    assert duration > 3 or result.max_energy_time == duration
    assert (result.max_ergotropy, result.max_ergotropy_time) == (pytest.approx(0, abs=1e-12), 0)


def test_a_battery_that_only_loses_or_rests():
    losing = ep.simulate(one_qubit(2, decay=0.5, start={"fock": 1}))
    assert losing.max_mean_power == pytest.approx((np.exp(-1) - 1) / 2, abs=1e-12)
    assert (losing.max_mean_power_time, losing.max_energy_time, losing.max_energy) == (2, 0, 1)
    resting = ep.simulate(one_qubit(2, start={"fock": 1}))
    assert [resting.summary[f"{name}_time"] for name in PEAKS] == [0, 0, 0]


def test_a_plateau_is_reached_where_it_begins():
    problem = one_qubit(3).replace({"controls.field": {"operator": "x(b)"}, "time.hold": 1})
    result = ep.simulate(problem, ep.Pulse([0, 0.7, 3], [0.9, 0], ["field"]))
    assert (result.max_energy_time, result.max_ergotropy_time) == pytest.approx((0.7, 0.7))
    assert result.efficiency == pytest.approx(1, abs=1e-10)


def random_network(seed):
    random = np.random.default_rng(seed)
    cells = [
        {"count": 3},
        {"count": 2, "frequency": [1, 1.3]},
        {"count": 3, "decay": 0.05, "dephasing": 0.1},
        {"kind": "qudit", "energies": [0, 1, 1.7], "start": "thermal", "n_bath": 0.3},
    ][seed % 4]
    terms = {"exchange": {"operator": "x(a) * x(b)", "strength": random.uniform(0.2, 0.6)}}
    if seed >= 4 and "count" in cells:
        link = {"operator": "x(b[j]) * x(b[k])", "over": "chain", "stored": True}
        terms["links"] = link | {"strength": 0.3}
    problem = ep.Problem(
        parts={
            "a": {"decay": 0.1 * (seed % 2), "start": "excited"},
            "b": cells | {"battery": True},
        },
        terms=terms,
        controls={"field": {"operator": "x(a) + 0.5 * y(b)"}},
        time={"duration": 12},
    )
    edges = np.concatenate([[0], np.sort(random.uniform(0, 12, 3)), [12]])
    return problem, ep.Pulse(edges, random.normal(0, 0.7, 4), ["field"])


@pytest.mark.filterwarnings("ignore:The terms that change the number")
@pytest.mark.parametrize("samples", [2000, 12])
@pytest.mark.parametrize("seed", range(8))
def test_against_qutip(seed, samples, monkeypatch):
    """With few samples, as a large state has, the ergotropy is not known at every step."""
    monkeypatch.setattr(
        "ergopulse._simulation.convergence.comparison.most_samples", lambda _: samples
    )
    monkeypatch.setattr("ergopulse._analysis.curves.maxima._CHEAP_TO_READ", 0)
    problem, pulse = random_network(seed)
    result, oracle = ep.simulate(problem, pulse), NetworkOracle(problem)
    if seed not in _EXPECTED:
        _EXPECTED[seed] = expected_figures(oracle, pulse)
    for name, value in _EXPECTED[seed].items():
        assert result.summary[name] == pytest.approx(value, abs=1e-5 if "time" in name else 1e-9), (
            name
        )


_EXPECTED = {}


def expected_figures(oracle, pulse):
    stored, state, steps = oracle.stored.full(), oracle.start().full().ravel("F"), []
    for width, value in zip(np.diff(pulse.edges), pulse["field"], strict=True):
        hamiltonian = oracle.drift + value * oracle.controls["field"]
        steps.append(
            (qutip.liouvillian(hamiltonian, oracle.jumps).to("csr").data_as("csr_matrix"), state)
        )
        state = flow(steps[-1][0], state, width)

    def battery(time):
        step = min(np.searchsorted(pulse.edges, time, "right") - 1, len(steps) - 1)
        known = max(t for t in visited if pulse.edges[step] <= t <= time)
        visited[time] = flow(steps[step][0], visited[known], time - known)
        matrix = visited[time].reshape(2, len(stored), 2, len(stored))
        return np.einsum("ajai->ij", matrix)

    visited = {edge: own for edge, (_, own) in zip(pulse.edges, steps, strict=False)}
    first, last = battery(0), battery(pulse.duration)
    curves = {
        "max_energy": lambda rho, _: np.trace(stored @ rho).real,
        "max_ergotropy": lambda rho, _: ergotropy(rho, stored),
        "max_mean_power": lambda rho, t: np.trace(stored @ (rho - first)).real / t,
    }
    times, found = np.union1d(np.linspace(0, pulse.duration, 241), pulse.edges)[1:], {}
    matrices = [battery(time) for time in times]
    for name, curve in curves.items():
        values = list(map(curve, matrices, times))
        top = int(np.argmax(values))
        bounds = times[max(top - 1, 0)], times[min(top + 1, len(times) - 1)]
        best = minimize_scalar(
            lambda t, f=curve: -f(battery(t), t), bounds=bounds, options={"xatol": 1e-9}
        )
        found[name], found[f"{name}_time"] = max((-best.fun, best.x), (values[top], times[top]))
    weights, levels = np.linalg.eigvalsh(last), np.linalg.eigvalsh(stored)
    return found | {"capacity": weights @ (levels - levels[::-1])}


def flow(generator, state, time):
    """exp(generator · time) · state, by a Taylor series in short steps."""
    parts = int(time / 0.05) + 1
    for _ in range(parts):
        term = state
        for order in range(1, 18):
            term = generator @ term * (time / parts / order)
            state = state + term
    return state


def test_the_peaks_at_low_rank(monkeypatch):
    problem = ep.Problem(
        charger={"start": "excited", "decay": 0.002},
        battery={"cells": 6, "frequency": [1, 1.02, 1.05, 0.97, 0.9, 1.1], "coupling": 0.2},
        terms={"field": {"operator": "x(charger)", "strength": 0.1}},
        time={"duration": 9},
    )
    exact = ep.simulate(problem)
    monkeypatch.setattr("ergopulse._simulation.effort.affordable_seconds", lambda *_: 0)
    monkeypatch.setattr(
        "ergopulse._simulation.convergence.reach.propagation_seconds",
        lambda truncated, *_, **__: 1 if truncated.cutoffs.rank else 10,
    )
    result = ep.simulate(problem)
    assert (exact.cutoff, result.representation) == (None, "full low rank")
    for name in (*PEAKS, "capacity"):
        assert result.summary[name] == pytest.approx(exact.summary[name], abs=result.error_estimate)
    for name in PEAKS:
        assert 0 < result.summary[f"{name}_time"] < 9
        assert result.summary[f"{name}_time"] == pytest.approx(
            exact.summary[f"{name}_time"], abs=1e-3
        )


def test_switching_a_stored_term_takes_work():
    """The term is off while the cells turn, so all that they gain is work."""
    problem = one_qubit(1.5, "x(b)", count=2).replace(
        {"terms.link": {"operator": "0.4 * z(b[0]) * z(b[1])", "stored": "only"}}
    )
    result = ep.simulate(problem.replace({"terms.term0.shape": "1"}))
    gained = result.energy - result.curves["energy"][0]
    assert (result.work_in, result.total_energy_change) == pytest.approx((gained, gained), abs=1e-9)
    assert result.efficiency == pytest.approx(1, abs=1e-9)


def test_the_capacity_of_many_cells_and_of_none_with_a_top():
    warm = ep.simulate(one_qubit(1, count=30, start="thermal", n_bath=0.5))
    assert warm.capacity == pytest.approx(30 * (0.75 - 0.25), abs=1e-9)
    assert ep.simulate(one_qubit(1, "0.3 * x(b)", count=50)).capacity == pytest.approx(50, abs=1e-8)
    for representation in ("auto", "full"):
        problem = one_qubit(1, "0.1 * x(b)", kind="oscillator")
        result = ep.simulate(problem.replace({"method.representation": representation}))
        assert result.capacity is None
        assert "no top level" in result.why_null["capacity"]


def test_the_efficiency_counts_the_ergotropy_gained_and_needs_work():
    problem = one_qubit(2, decay=0.3, start={"fock": 1})
    idle = ep.simulate(problem)
    assert idle.efficiency is None
    assert "no work" in idle.why_null["efficiency"]
    driven = problem.replace({"controls.field": {"operator": "x(b)"}, "parts.b.decay": 2})
    result = ep.simulate(driven, [0, 0, 0, 2])
    assert result.work_in > 0.1
    assert result.efficiency == pytest.approx((result.ergotropy - 1) / result.work_in)
    assert result.why_null == {}


@pytest.mark.parametrize("name", [*PEAKS, "capacity"])
def test_each_figure_counts_in_the_convergence(name, monkeypatch):
    read = []
    monkeypatch.setattr(
        "ergopulse._simulation.convergence.comparison.distance",
        lambda *both: read.append(both[2].figures) or distance(*both),
    )
    problem = ep.Problem(
        charger={"kind": "oscillator", "start": {"coherent": 0.3}},
        battery={"coupling": 0.3},
        time={"duration": 2},
        observables={"photons": "n(charger)"},  # which no bound covers, so replays are compared
    )
    ep.simulate(problem)
    figures, times = read[-1], np.array([0.0, 2.0])
    off = figures | {name: figures[name] + 1e-6}
    readings = (Reading(times, {}, own, {}) for own in (figures, off))
    assert distance(resolve(problem), *readings).relative > 5e-7
