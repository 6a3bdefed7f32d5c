"""What a result holds beyond its figures: power, shares, the spectrum and the battery's state."""

import numpy as np
import pytest
import qutip
import xarray as xr
from scipy.sparse.linalg import expm_multiply
from systems.network_oracle import NetworkOracle
from systems.oracle import ergotropy

import ergopulse as ep

PULSE = ep.Pulse([0, 0.7, 1.5, 2], [0.9, -0.4, 0.6], ["field"])


def network(cells, *terms, charger=None, hold=1.0, **tables):
    exchange = {"operator": "dag(a) * b + h.c.", "strength": 0.4}
    return ep.Problem(
        parts={"a": charger or {"frequency": 1.1}, "b": {"battery": True} | cells},
        terms={f"term{k}": term for k, term in enumerate([exchange, *terms])},
        controls={"field": {"operator": "x(a) + 0.5 * y(b)"}},
        time={"duration": 2, "hold": hold, "ramp": 0},
        **tables,
    )


def links(over):
    return {"operator": "x(b[j]) * x(b[k])", "over": over, "strength": 0.3, "stored": True}


LOSSY = {"frequency": 1.1, "decay": 0.2}
ONE_APART = {"operator": "n(b[1])", "strength": 0.3}
NETWORKS = {
    "symmetric density matrix": network({"count": 3}, ONE_APART, charger=LOSSY),
    "symmetric ket": network({"count": 2, "kind": "qudit", "energies": [0, 1, 1.7]}),
    "blocks density matrix": network({"count": 4, "decay": 0.1, "dephasing": 0.2}, ONE_APART),
    "orbits ket": network({"count": 4}, links("chain")),
    "full density matrix": network({"count": 2, "frequency": [1, 1.4]}, charger=LOSSY),
}


def until(oracle, time):
    """The whole state, and the Hamiltonian that acts just then, within the pulse."""
    kept = np.count_nonzero(PULSE.edges[:-1] <= time)
    pulse = ep.Pulse([*PULSE.edges[:kept], time], PULSE.values[:kept], ["field"])
    return oracle.final_state(pulse), oracle.drift + pulse.values[-1, 0] * oracle.controls["field"]


@pytest.mark.parametrize("name", NETWORKS)
def test_curves_and_states_agree_with_qutip(name):
    problem = NETWORKS[name]
    result, oracle = ep.simulate(problem, PULSE), NetworkOracle(problem)
    assert result.representation == name
    curves, cells = result.curves, result.cell_curves
    row = int(np.searchsorted(curves["time"], 1.1))
    state, hamiltonian = until(oracle, curves["time"][row])

    found = result.state(curves["time"][row])
    assert found.members == tuple(f"b[{k}]" for k in range(len(oracle.cells)))
    assert list(found.dims) == oracle.dims[1:]
    assert found.matrix == pytest.approx(oracle.reduced(state).full(), abs=1e-10)
    change = oracle.reduced(qutip.liouvillian(hamiltonian, oracle.jumps)(state))
    assert curves["power"][row] == pytest.approx((oracle.stored * change).tr().real, abs=1e-10)
    charger = 1.1 * state.ptrace(0)[1, 1].real / oracle.quantum
    assert curves["charger_energy"][row] == pytest.approx(charger, abs=1e-10)
    assert cells["count"].sum() == len(oracle.cells)
    for column, members in enumerate(cells["members"]):
        place = 1 + int(members[2])
        cell = state.ptrace(place).full()
        own = np.diag(oracle.members[place]["energies"]) / oracle.quantum
        assert cells["energy"][row, column] == pytest.approx(np.trace(cell @ own).real, abs=1e-10)
        assert cells["ergotropy"][row, column] == pytest.approx(ergotropy(cell, own), abs=1e-10)

    halfway = NetworkOracle(problem.replace({"time.hold": 0.5}))
    held = halfway.held(halfway.final_state(PULSE))
    assert result.state(2.5).matrix == pytest.approx(oracle.reduced(held).full(), abs=1e-10)
    assert result.state(0).matrix == pytest.approx(oracle.reduced(oracle.start()).full())
    assert len(cells["energy"]) == len(curves["power"]) == len(curves["time"])
    for group in (result.summary, result.baseline, result.baseline.after_hold, result.after_hold):
        assert not {"power", "charger_energy", "energy_per_cell"} & set(group)


def test_the_state_within_a_cutoff_on_excitations():
    problem = network({"count": 8, "frequency": np.linspace(1, 1.4, 8).tolist()}, hold=0)
    problem = problem.replace({"controls.field.strength": 0.05})
    result, oracle = ep.simulate(problem, PULSE), NetworkOracle(problem)
    assert result.cutoff.excitations < 8
    ket = np.eye(2**9)[0]
    for width, value in zip(np.diff(PULSE.edges), PULSE["field"], strict=True):
        hamiltonian = (oracle.drift + value * oracle.controls["field"]).to("csr")
        ket = expm_multiply(-1j * width * hamiltonian.data_as("csr_matrix"), ket)
    rows = ket.reshape(2, -1)
    assert abs(result.state().matrix - rows.T @ rows.conj()).max() < 1e-6


def test_moments_of_like_oscillators_agree_with_their_fock_space():
    cells = {"kind": "oscillator", "count": 2, "decay": 0.1, "n_bath": 0.01}
    problem = ep.Problem(
        parts={"b": cells | {"battery": True}},
        terms={"pairs": {"operator": "b[0] * b[1] + h.c.", "strength": 0.05}},
        controls={"field": {"operator": "y(b)", "strength": 0.2}},
        time={"duration": 2},
    )
    result = ep.simulate(problem, PULSE)
    oracle = NetworkOracle(problem.replace({"parts.b.levels": 8}))
    state, found = oracle.final_state(PULSE), result.state()
    assert (result.representation, found.matrix) == ("gaussian", None)
    axes = [oracle.on(k, own(8)) for own in (qutip.position, qutip.momentum) for k in (0, 1)]
    assert found.means == pytest.approx(qutip.expect(axes, state), abs=1e-7)
    covariance = qutip.covariance_matrix(axes, state).astype(complex)
    assert found.covariance == pytest.approx(covariance, abs=1e-6)
    assert list(result.cell_curves["members"]) == ["b[0..1]"]
    quanta = qutip.expect(qutip.num(8), state.ptrace(0))
    assert result.cell_curves["energy"][-1, 0] == pytest.approx(quanta, abs=1e-7)


@pytest.mark.parametrize("representation", ["gaussian", "full"])
def test_a_state_is_given_in_the_lab_frame(representation):
    """The baseline is played in a rotating frame, and makes the coherent state −iμt e^{−iωt}."""
    problem = ep.Problem(
        parts={"b": {"kind": "oscillator", "frequency": 1.3, "battery": True}},
        controls={"drive": {"strength": 0.3}},
        time={"duration": 2},
        method={"representation": representation},
    )
    found, alpha = ep.simulate(problem).state(1.7), -0.3j * 1.7 * np.exp(-1.3j * 1.7)
    if representation == "gaussian":
        assert found.means @ [1, 1j] / np.sqrt(2) == pytest.approx(alpha, abs=1e-10)
    else:
        assert found.matrix == pytest.approx(qutip.coherent_dm(*found.dims, alpha).full(), abs=1e-5)


def test_power_and_state_under_a_second_carrier():
    lines = {"one": 1.0, "two": 1.6}
    problem = ep.Problem(
        parts={"b": {"battery": True}},
        controls={
            name: {"operator": "x(b)", "frame": "rotating", "carrier": carrier}
            for name, carrier in lines.items()
        },
        time={"duration": 2},
    )
    columns = ["one_i", "one_q", "two_i", "two_q"]
    result = ep.simulate(problem, ep.Pulse([0, 2], [[0.4, 0, 0, 0.7]], columns, pairs=lines))

    def hamiltonian(t):
        raising = (0.2 * np.exp(-1j * t) + 0.35j * np.exp(-1.6j * t)) * qutip.create(2)
        return qutip.num(2) + raising + raising.dag()

    row = len(result.curves["time"]) // 2
    times = [0, 0.123, result.curves["time"][row], 2]
    options = {"atol": 1e-12, "rtol": 1e-12}
    states = qutip.sesolve(hamiltonian, qutip.basis(2, 0), times, options=options).states
    assert result.state(0.123).matrix == pytest.approx(states[1].proj().full(), abs=1e-8)
    for place, time, ket in zip((row, -1), times[2:], states[2:], strict=True):
        power = qutip.expect(1j * qutip.commutator(hamiltonian(time), qutip.num(2)), ket)
        assert result.curves["power"][place] == pytest.approx(power, abs=1e-8)


def test_a_million_cells_are_one_curve_and_no_matrix():
    many = {"battery.cells": 10**6, "battery.coupling": 2e-4, "time.duration": 5}
    result = ep.simulate(ep.example("exact").replace(many))
    assert list(result.cell_curves["members"]) == ["battery[0..999999]"]
    assert 1e6 * result.cell_curves["energy"][-1, 0] == pytest.approx(result.energy, rel=1e-6)
    with pytest.raises(ep.InputError, match="2,000,000 rows, which does not fit in memory"):
        result.state()
    with pytest.raises(ep.InputError, match="1,048,576 rows"):
        ep.simulate(ep.example("collective").replace({"time.duration": 0.1})).state()


def test_a_time_must_lie_within_the_run():
    result = ep.simulate(ep.example("resonators"))
    assert result.state("0.1 us").means == pytest.approx(result.state(100).means)
    for time in (-1, 201, "1 us", "5 GHz", "soon", [1], np.nan):
        with pytest.raises(ep.InputError, match=r"^time: "):
            result.state(time)


@pytest.mark.parametrize("edges", [[0, 100, 200], [0, 61.7, 200]])
def test_the_spectrum_is_the_transform_of_the_steps(edges):
    pulse = ep.Pulse(edges, [[0.1, 0], [0, 0.1]], ["drive_i", "drive_q"])
    problem = ep.example("resonators").replace({"controls.drive.bandwidth": None})
    spectrum = ep.simulate(problem, pulse).to_xarray().spectrum.sel(signal="drive")
    assert np.trapezoid(spectrum, spectrum.frequency) == pytest.approx(pulse.cost, rel=2e-3)
    near = spectrum.sel(frequency=slice(-0.3, 0.3)).drop_sel(frequency=0)
    omega = near.frequency.values
    transform = np.diff(np.exp(1j * np.outer(omega, edges))) @ [0.1, 0.1j] / omega
    assert near.values == pytest.approx(abs(transform) ** 2 / (4 * np.pi), abs=1e-5)
    # I cos ωt and then Q sin ωt is a lag in phase, and so a lower frequency.
    assert spectrum.idxmax() < 0


def test_the_file_holds_all_curves_with_their_units(tmp_path):
    problem = ep.example("resonators").replace({"battery.cells": 2})
    result = ep.optimize(problem, output=tmp_path)
    dataset, loaded = xr.load_dataset(tmp_path / "result.nc"), ep.load_result(tmp_path)
    assert dataset.identical(result.to_xarray())
    units = {k: v.attrs["units"] for k, v in dataset.variables.items() if v.dtype.kind in "if"}
    assert (units["time"], units["history_cost"], units["frequency"]) == ("ns", "ns", "rad / ns")
    assert (units["power"], units["energy_per_cell"]) == ("battery quanta / ns", "battery quanta")
    assert dataset.sinusoid_ergotropy[-1] == result.sinusoid.ergotropy
    for table in ("curves", "sinusoid_curves", "cell_curves"):
        np.testing.assert_equal(getattr(loaded, table), getattr(result, table))
    assert np.trapezoid(dataset.power, dataset.time) == pytest.approx(
        result.mean_power * result.duration, rel=1e-4
    )


def test_a_quench_counts_the_switching_of_a_field_that_has_a_shape():
    terms = {
        "own": {"operator": "z(s[0]) * z(s[1])", "strength": -0.05, "stored": "only"},
        "field": {"operator": "x(s)"},
    }
    quench = ep.Problem(
        parts={"s": {"count": 2, "battery": True}}, terms=terms, time={"duration": 1}
    )
    always_on, switched = map(ep.simulate, (quench, quench.replace({"terms.field.shape": 1})))
    assert always_on.efficiency > 1 and "give it shape = 1" in always_on.notes[-1]
    assert (switched.efficiency, switched.notes) == (pytest.approx(1), [])
