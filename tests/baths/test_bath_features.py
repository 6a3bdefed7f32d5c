"""Baths together with the other features, their files, and what is refused."""

from itertools import pairwise

import numpy as np
import pytest
import qutip
from qutip.solver.heom import HEOMSolver
from scipy.integrate import quad
from systems import bath_oracle as oracle

import ergopulse as ep
from ergopulse._baths.environment import Environment, SpectrumFormula
from ergopulse._baths.transforms import transforms
from ergopulse._simulation import effort

pytestmark = pytest.mark.usefixtures("brief_rival")

OHMIC = "0.05*w*exp(-w/2)"
PEAK = {"operator": "charger", "spectrum": "0.012/((w-1.1)^2 + 0.04)", "band": ["-inf", "inf"]}
BASE = ep.Problem(
    battery={"coupling": 0.4},
    controls={"drive": {"strength": 0.5, "baseline": 0}},
    baths={"b": {"operator": "x(charger)", "spectrum": OHMIC}},
    time={"duration": 3, "steps": 30},
    method={"accuracy": 3e-4},
)
PULSE = np.cos(np.arange(30) / 10)
OSCILLATORS = {"charger.kind": "oscillator", "battery.kind": "oscillator"}


def with_a_pseudomode(problem, operator="charger", count=1):
    """A Lorentzian is exactly one damped mode."""
    mode = {"kind": "oscillator", "frequency": 1.1, "decay": 0.4, "count": count}
    term = {"operator": f"dag({operator}) * mode + h.c.", "strength": 0.03**0.5}
    if count > 1:
        term |= {"operator": f"dag({operator}[j]) * mode[j] + h.c.", "over": "each"}
    return problem.replace({"baths": None, "parts.mode": mode, "terms.bath": term})


@pytest.mark.parametrize("text", ["w*exp(-w)", "w^0.3*exp(-w)", "w/(1 + w^2)", "step(2 - w)*w"])
def test_transforms_against_adaptive_quadrature(text):
    own = Environment("b", SpectrumFormula(text), (0.0, np.inf), 0.5)

    def integrand(root):
        w = np.array([root**10])
        return (10 * root**9 * own.rate(w) * oracle.coth(w, 0.5) / (0.01 + 1j * (w - 1.3)))[0]

    ends = np.array([0, 1e-9, 1, 1.29, 1.3, 1.31, 2, 50, 1e4, 1e14]) ** 0.1
    options = {"complex_func": True, "limit": 500, "epsabs": 1e-11}
    parts = (quad(integrand, a, b, **options)[0] for a, b in pairwise(ends))
    found = transforms(own, np.array([0.01 - 1.3j]))[0, 0]
    assert found == pytest.approx(sum(parts) / (2 * np.pi), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        OSCILLATORS,
        {"battery.cells": 3, "battery.decay": 0.05},
        {"battery.cells": 4, "battery.links": "ring", "battery.link_coupling": 0.1},
        {"charger": {"kind": "qudit", "energies": [0, 1, 1.8]}},
        {"charger": {"kind": "transmon", "anharmonicity": -0.2}, "controls.drive.strength": 0.15},
        {
            "charger.start": "excited",
            "terms.field": {"operator": "n(charger)", "shape": [1, -1, 2]},
        },
        {"controls.drive.frame": "rotating"},
        {"controls.drive.frame": "rotating", **OSCILLATORS},
    ],
    ids=str,
)
def test_a_lorentzian_is_a_damped_mode(changes):
    problem = BASE.replace({"baths.b": PEAK, "method.accuracy": None, **changes})
    pulse = np.column_stack([PULSE, PULSE[::-1]])[:, : 1 + ("controls.drive.frame" in changes)]
    ours, theirs = (ep.simulate(own, pulse) for own in (problem, with_a_pseudomode(problem)))
    assert ours.memory.exponentials == 2 and ours.error_estimate < 2e-5
    assert ours.representation.split()[0] == theirs.representation.split()[0]
    for name in ("energy", "ergotropy", "cell_ergotropy", "work_in", "max_mean_power"):
        within = ours.error_estimate + theirs.error_estimate
        assert ours.summary[name] == pytest.approx(theirs.summary[name], abs=within), name


def test_a_bath_for_each_member_with_its_memory_through_the_hold():
    """A hold would part the modes from the cells, so the reference has no pulse and no hold."""
    cells = {"count": 2, "battery": True, "start": ["excited", {"ket": [1, 1]}]}
    problem = ep.Problem(
        parts={"q": cells},
        terms={"link": {"operator": "dag(q[0]) * q[1] + h.c.", "strength": 0.2}},
        baths={"b": PEAK | {"operator": "q[j]", "over": "each"}},
        time={"duration": 2, "hold": 3},
    )
    reference = with_a_pseudomode(problem, "q", 2).replace({"time": {"duration": 5}})
    ours = ep.simulate(problem)
    assert ours.after_hold.ergotropy == pytest.approx(ep.simulate(reference).ergotropy, abs=1e-8)
    assert ours.state(5).matrix == pytest.approx(ep.simulate(reference).state().matrix, abs=1e-8)


ONE_MODE = {
    "battery": None,
    "parts.a": {"kind": "oscillator", "battery": True},
    "terms.t": {"operator": "x(a)", "strength": 0.05},
    "baths.b.operator": "x(a)",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("approximation", "changes"),
    [("none", ONE_MODE), ("global", ONE_MODE), ("local", ONE_MODE), ("global", OSCILLATORS)],
    ids=range(4),
)
def test_a_gaussian_state_agrees_with_the_fock_space(approximation, changes):
    weak = {"controls.drive.strength": 0.05, "method.accuracy": 1e-3, "time.hold": 1}
    problem = BASE.replace({"baths.b.approximation": approximation, **changes, **weak})
    gaussian = ep.simulate(problem, PULSE)
    fock = ep.simulate(problem.replace({"method.representation": "full"}), PULSE)
    for name in ("energy", "ergotropy", "heat_lost"):
        assert gaussian.summary[name] == pytest.approx(
            fock.summary[name], abs=fock.error_estimate + 1e-8
        )
    assert gaussian.after_hold == pytest.approx(fock.after_hold, abs=fock.error_estimate + 1e-8)


@pytest.mark.parametrize("kind", ["qubit", "oscillator"])
def test_global_jumps_follow_the_hamiltonian_into_the_hold(kind):
    """With the cell parted from the charger, they are its own decay at Γ(1)."""
    bath = {"operator": "x(battery)", "spectrum": "0.1*w^2", "approximation": "global"}
    changes = {"baths.b": bath, "time.hold": 4, "charger.kind": kind, "battery.kind": kind}
    result = ep.simulate(BASE.replace(changes), PULSE)
    assert result.after_hold.energy == pytest.approx(result.energy * np.exp(-0.4), abs=1e-9)


def test_degenerate_transitions_share_a_jump():
    """The singlet is dark under the sum, and would decay under a jump for each transition."""
    pair = {"count": 2, "battery": True, "start": {"ket": {"01": 1, "10": -1}}}
    for approximation in ("global", "local"):
        bath = {"operator": "x(q)", "spectrum": "w", "approximation": approximation}
        problem = ep.Problem(parts={"q": pair}, baths={"b": bath}, time={"duration": 5})
        assert ep.simulate(problem).energy == pytest.approx(1, abs=1e-10)


def test_an_ohmic_bath_dephases_at_its_temperature():
    bath = {"operator": "n(q)", "spectrum": "0.1*w", "temperature": 2, "approximation": "local"}
    qubit = {"battery": True, "start": {"ket": [1, 1]}}
    result = ep.simulate(ep.Problem(parts={"q": qubit}, baths={"b": bath}, time={"duration": 3}))
    assert result.ergotropy == pytest.approx(np.exp(-0.1 * 2 * 3 / 2) / 2, abs=1e-10)


@pytest.mark.parametrize("approximation", ["global", "local"])
def test_a_rotating_frame_keeps_the_secular_jumps(approximation):
    changes = {
        "baths.b.approximation": approximation,
        "baths.b.temperature": 0.5,
        "charger.start": "excited",
    }
    lab = ep.simulate(BASE.replace(changes), np.zeros(30))
    turning = ep.simulate(
        BASE.replace(changes | {"controls.drive.frame": "rotating"}), np.zeros((30, 2))
    )
    assert (turning.energy, turning.heat_lost) == pytest.approx(
        (lab.energy, lab.heat_lost), abs=1e-9
    )


def test_to_qutip_gives_what_its_heom_needs():
    problem = BASE.replace({"charger.decay": 0.1, "baths.b.temperature": 0.4})
    system = ep.to_qutip(problem, PULSE)
    liouvillian = qutip.liouvillian(system.hamiltonian, system.jumps)
    options = system.options | {"progress_bar": "", "atol": 1e-9, "rtol": 1e-8}
    solver = HEOMSolver(liouvillian, system.baths, system.depth, options=options)
    state = solver.run(qutip.ket2dm(system.start), system.times).states[-1].ptrace(system.battery)
    result = ep.simulate(problem, PULSE)
    energy = qutip.expect(system.battery_hamiltonian, state)
    assert energy == pytest.approx(result.energy, abs=result.error_estimate)
    with pytest.raises(ep.InputError, match=r"baths\.b\.operator: QuTiP's"):
        ep.to_qutip(problem.replace({"baths.b": PEAK}))


def test_to_qutip_is_as_deep_as_the_result():
    drude = {"operator": "y(q)", "spectrum": "0.08*w/(w^2+1)", "temperature": 1}
    problem = ep.Problem(
        parts={"q": {"battery": True, "start": {"ket": [1, 1]}}},
        baths={"b": drude},
        time={"duration": 5},
        method={"accuracy": 1e-3},
    )
    assert ep.to_qutip(problem).depth == ep.simulate(problem).memory.depth


@pytest.mark.slow
def test_units_parameters_and_a_measured_table(tmp_path):
    """In GHz, from a formula and from a file, as in the problem with bare numbers."""
    band = {"baths.b": {"operator": "charger", "spectrum": "0.02*w", "band": [0.5, 2]}}
    bare = ep.simulate(BASE.replace(band | {"baths.b.temperature": 0.4}), PULSE)
    (tmp_path / "p.toml").write_text(
        """
        parameters = { eta = 0.02, top = "10 GHz", f = "5 GHz" }
        charger.frequency = "f"
        battery = { coupling = "2 GHz", frequency = "f" }
        controls.drive = { strength = "2.5 GHz", baseline = 0 }
        time = { duration = "3/f", steps = 30 }
        method.accuracy = 3e-4
        [baths.b]
        operator = "charger"
        spectrum = "eta * w"
        band = ["2.5 GHz", "top"]
        temperature = "0.4*f"
        """
    )
    rates = 0.02 * 2e3 * np.pi * np.array([11, 1])
    (tmp_path / "b.csv").write_text(
        f"Rate (1/us);Frequency [MHz]\n{rates[0]};11000\n{rates[1]};1000\n"
    )
    for changes in ({}, {"baths.b.spectrum": tmp_path / "b.csv"}):
        problem = ep.load(tmp_path / "p.toml", changes)
        result = ep.simulate(problem, PULSE)
        assert result.energy == pytest.approx(bare.energy, abs=2 * bare.error_estimate)
    result.save(tmp_path / "out")
    (tmp_path / "b.csv").unlink()
    assert ep.load_result(tmp_path / "out").problem == problem
    assert "a table" in ep.describe(problem) and "The baths' memory takes" in ep.describe(problem)


def test_a_sweep_over_the_approximation_and_an_ensemble(tmp_path):
    problem = BASE.replace({"controls.drive.baseline": PULSE})
    kinds = ["none", "global", "local"]
    over = {"baths.b.approximation": kinds}
    scan = ep.sweep(problem, over, task="simulate", workers=1, output=tmp_path)
    energies = [row["ergotropy"] for row in ep.load_scan(tmp_path).rows]
    assert len(set(np.round(energies, 5))) == 3 and "global" in repr(scan)
    mean = ep.simulate(problem.replace({"robust": over})).robust.mean
    assert mean == pytest.approx(np.mean(energies), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"goal.budget": 1, "controls.drive.max_amplitude": 0.7},
        {"goal.at_least": 0.1, "time.hold": 1, "goal.after_hold": True},
        {"method.name": "krotov", "method.starts": None, "goal.maximize": "fidelity"},
        {"parameters.g": {"range": [0.2, 0.8]}, "battery.coupling": "g", "goal.budget": 1},
        {"goal.maximize": "ergotropy - 0.1*work_in", "goal.budget": 2},
        {"robust": {"battery.coupling": [0.3, 0.5]}, "goal.budget": 1},
    ],
    ids=str,
)
def test_a_search_on_a_lorentzian_finds_what_it_does_on_the_damped_mode(changes):
    settings = {"method": {"starts": 3, "iterations": 60}, "controls.drive.baseline": None}
    problem = BASE.replace({"baths.b": PEAK, **settings}).replace(changes)
    ours, theirs = map(ep.optimize, (problem, with_a_pseudomode(problem)))
    assert (ours.goal_value, ours.cost) == pytest.approx((theirs.goal_value, theirs.cost), rel=2e-3)


def test_the_optimum_of_oscillators_is_proven_under_secular_jumps():
    problem = BASE.replace(OSCILLATORS | {"baths.b.approximation": "global", "goal.budget": 1})
    proven, searched = ep.optimize(problem), ep.optimize(problem, "grape")
    assert proven.proven_optimal and proven.ergotropy == pytest.approx(searched.ergotropy, rel=1e-5)
    assert ep.optimize(problem.replace({"baths.b.approximation": "none"})).method == "grape"


def test_a_hierarchy_that_cannot_converge_is_refused(monkeypatch):
    monkeypatch.setattr(effort, "_MOST_ON_A_BATH", 0.05)
    strong = BASE.replace({"baths.b.spectrum": "5*w*exp(-w/2)", "baths.b.temperature": 3})
    with pytest.raises(ep.RunError, match=r"the hierarchy is (too large|unstable).*global"):
        ep.simulate(strong, PULSE)


def test_a_fit_that_stalls_is_not_taken_for_converged(monkeypatch):
    monkeypatch.setattr("ergopulse._baths.exponentials.MOST", 6)
    comb = {"baths.b.spectrum": "sin(6*w)^2 * w * exp(-w)", "time.duration": 40, **OSCILLATORS}
    with pytest.raises(ep.RunError, match="cannot be fitted"):
        ep.simulate(BASE.replace(comb), PULSE)


FREE = {"parameters.a": {"range": [0.2, 0.5]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"baths.b.spectrum": "0.05*w"}, "baths.b.spectrum: does not fall off.*cutoff"),
        ({"baths.b.spectrum": 0.05}, "does not fall off"),
        ({"baths.b.spectrum": "sin(w)*exp(-w)"}, "is negative at w = 3"),
        ({"baths.b.spectrum": "1 - w", "baths.b.approximation": "local"}, "is negative"),
        ({"baths.b.spectrum": "exp(-w)", "baths.b.temperature": 1}, "diverges at w = 0"),
        ({"baths.b.spectrum": "exp(-w)/(w - 1.234)^2"}, "diverges|divides by zero"),
        ({"baths.b.spectrum": "exp(w)"}, "is not finite"),
        ({"baths.b.spectrum": "1j*exp(-w)"}, "expected real"),
        ({"baths.b.spectrum": "omega*exp(-w)"}, "unknown name 'omega'"),
        ({"baths.b.spectrum": "missing.csv"}, "baths.b.spectrum: missing.csv"),
        ({"baths.b.spectrum": [[0, 1], [1, -1]]}, "is negative at w = 1, but"),
        ({"baths.b.spectrum": "w*exp(-w/(5 GHz))"}, "has a unit"),
        ({"parameters.w": 1}, "the parameter w needs another name"),
        ({"baths.b.band": [-1, 1]}, "baths.b.band: may reach below zero only"),
        ({"baths.b": PEAK | {"temperature": 1}}, "may reach below zero only"),
        ({"baths.b.band": [2, 1]}, "low below high"),
        ({"baths.b.operator": "2"}, "is zero or a constant"),
        ({"charger.picture": "interaction"}, "baths.b: needs the energies.*interaction picture"),
        ({"controls.drive.frame": "rotating"}, "baths.b.operator.*lab frame only"),
        (OSCILLATORS | {"method.name": "exact"}, "'exact' needs no exact bath"),
        (FREE | {"baths.b.temperature": "a"}, "baths.b.temperature: cannot use the free"),
        (FREE | {"baths.b.spectrum": "a*w*exp(-w)"}, "baths.b.spectrum: cannot use the free"),
        (FREE | {"time.duration": "a"}, "the time for which a bath is fitted"),
        (FREE | {"battery.coupling": "a", "baths.b.approximation": "global"}, "the eigenstates"),
        (
            {"battery.cells": 12, "baths.b.operator": "x(battery[j])", "baths.b.over": "each"},
            "too large.*baths' memory",
        ),
    ],
    ids=str,
)
def test_refusals(changes, message):
    with pytest.raises(ep.InputError, match=message):
        ep.optimize(BASE.replace(changes))


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n1 0.05\n3 0\n",
        "\ufeffomega,Gamma\r\n3,0\r\n1,0.05\r\n0,0\r\n",
        "# measured\nw;rate\n0;0\n1;0,05\n3;0\n",
        ",frequency,rate\n0,0,0\n1,1,5e-2\n2,3,0\n",
        None,
    ],
    ids=range(5),
)
def test_the_forms_of_a_table(text, tmp_path):
    rows, path = [[0, 0], [1, 0.05], [3, 0]], tmp_path / ("b.csv" if text else "b.npy")
    path.write_bytes(text.encode()) if text else np.save(path, rows)
    read = ep.simulate(BASE.replace({"baths.b.spectrum": path, "baths.b.approximation": "local"}))
    assert read.problem.baths["b"].spectrum == ep.Bath(operator="a", spectrum=rows).spectrum


def test_a_spectrum_of_zero_is_no_bath():
    baths = {"baths.b.spectrum": "0*w", "baths.c": PEAK}
    both, one = (ep.simulate(BASE.replace(own), PULSE) for own in (baths, {"baths.b": PEAK}))
    assert both.energy == pytest.approx(one.energy, abs=1e-12) and both.plot().axes
    none, closed = (
        ep.simulate(BASE.replace(own), PULSE) for own in ({"baths.b.spectrum": 0}, {"baths": None})
    )
    assert none.energy == pytest.approx(closed.energy, abs=1e-10) and none.plot().axes


def test_a_noisy_table():
    frequencies = np.linspace(0, 6, 400)
    smooth = 0.05 * frequencies * np.exp(-frequencies)
    noisy = smooth * np.random.default_rng(0).normal(1, 0.05, 400)
    ours, theirs = (
        ep.simulate(BASE.replace({"baths.b.spectrum": np.column_stack([frequencies, own])}), PULSE)
        for own in (noisy, smooth)
    )
    assert ours.error_estimate < 1e-3 and ours.energy == pytest.approx(theirs.energy, abs=1e-3)
