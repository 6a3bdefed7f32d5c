"""Cumulants against known answers, the exact solution and finite differences.

ERGOPULSE_CASES=100 draws so many.
"""

import os
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ergopulse as ep
from ergopulse._goals.figures import goal_figure
from ergopulse._problem.problem import resolve
from ergopulse._representations.factory import first_cutoffs, represent

CASES = int(os.environ.get("ERGOPULSE_CASES", 0))
FILE = """
parameters.N = 1e10
parts.a = { kind = "oscillator", picture = "interaction", decay = 1 }
parts.s = { count = "N", battery = true, picture = "interaction", decay = 0.01, dephasing = 0.2 }
terms.exchange = { operator = "dag(a) * s + h.c.", strength = "0.5/sqrt(N)" }
terms.laser = { operator = "x(a)", strength = "0.6*sqrt(N)", shape = "exp(-(t-3)^2)" }
time.duration = 8
method.representation = "cumulants"
"""
QUIET = {"parts.s.decay": 0, "parts.s.dephasing": 0}
INVERTED = QUIET | {"terms.laser": None, "parts.s.start": "excited", "time.duration": 22}
WEAK = {"terms.laser.strength": 0.1, "terms.laser.shape": None}
CONTROLLED = {"terms.laser": None, "controls.u.operator": "sqrt(N) * x(a)", "time.steps": 80}
DISAGREE = "cumulants up to the order .* need not converge"


@pytest.fixture(scope="module")
def cavity(tmp_path_factory):
    (path := tmp_path_factory.mktemp("cumulants") / "problem.toml").write_text(FILE)
    return ep.load(path)


@pytest.mark.parametrize(
    ("order", "expected"),
    [(1, (0.19069599, 0.07599779)), (2, (0.17161657, 0.06036935)), (3, (0.17029181, 0.06009914))],
)
def test_six_cells_at_each_order_with_a_warning(cavity, order, expected):
    with pytest.warns(ep.AccuracyWarning, match=DISAGREE):
        result = ep.simulate(cavity.replace({"parameters.N": 6, "method.order": order}))
    assert (result.energy / 6, result.cell_ergotropy / 6) == pytest.approx(expected, abs=6e-9)
    assert result.error_estimate is None


@pytest.mark.parametrize(("count", "name"), [(1e10, "auto"), (1e18, "cumulants")])
def test_many_cells_follow_the_mean_field(cavity, count, name, tmp_path):
    result = ep.simulate(cavity.replace({"parameters.N": count, "method.representation": name}))
    figures = result.energy / count, result.cell_ergotropy / count
    assert figures == pytest.approx((0.19069599, 0.07599779), abs=6e-9)
    assert result.error_estimate < 1e-9 * count
    assert (result.representation, result.cutoff.cumulant_order) == ("cumulants", 2)
    assert result.ergotropy_is_lower_bound
    assert any("lies between it and the energy" in note for note in result.notes)
    result.save(tmp_path / "run")
    assert ep.load_result(tmp_path / "run").summary == result.summary


@pytest.mark.parametrize(("order", "expected"), [(1, 1), (2, 0.0149), (3, 0.504), (None, None)])
def test_an_inverted_start_is_not_trusted(cavity, order, expected):
    with pytest.warns(ep.AccuracyWarning, match=DISAGREE):
        result = ep.simulate(
            cavity.replace(INVERTED | {"parameters.N": 1e4, "method.order": order})
        )
    assert result.error_estimate is None
    assert order is None or result.energy / 1e4 == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("count", "name"), [(1e18, "auto"), (1e9, "blocks")])
def test_a_tenth_of_a_quantum_in_many_cells_keeps_its_digits(cavity, count, name):
    """So few quanta see two linear modes. The cells' coherent part is their ergotropy."""

    def rates(_, x):
        a, s, photons, shared, bright, energy = x
        gain, width = shared.imag, (0.01 + 0.2) / 2
        return [
            -0.5 * a - 0.5j * s - 0.1j,
            -width * s - 0.5j * a,
            -photons + gain - 0.2 * a.imag,
            -(0.5 + width) * shared + 0.5j * (bright - photons) + 0.1j * s,
            -2 * width * bright - gain,
            -0.01 * energy - gain,
        ]

    final = solve_ivp(rates, (0, 8), np.zeros(6, complex), rtol=1e-12, atol=1e-14).y[:, -1]
    changes = WEAK | {"parameters.N": count, "method.representation": name}
    result = ep.simulate(cavity.replace(changes))
    expected = final[5].real, abs(final[1]) ** 2
    assert (result.energy, result.cell_ergotropy) == pytest.approx(expected, abs=1e-10)


def bare_cells(count, **tables):
    cells = {"count": count, "battery": True, "picture": "interaction"}
    return ep.Problem(parts={"s": cells}, time={"duration": 2}, **tables)


@pytest.mark.parametrize("count", [10**10, 10**14, 10**18])
def test_a_collective_jump_about_an_axis_turns_all_cells_by_one_random_angle(count):
    jump = {"operator": "(sx(s) + sz(s)) / sqrt(2)", "rate": 0.5}
    result = ep.simulate(bare_cells(count, jumps={"j": jump}))
    assert result.energy / count == pytest.approx((1 - np.exp(-0.5)) / 4, abs=1e-11)


@pytest.mark.parametrize(("count", "power"), [(10**11, 4), (10**18, 3)])
def test_a_term_on_several_cells_counts_however_small_its_strength(count, power):
    def rates(_, spin):
        return np.cross([1, 0, 2 * power * spin[2] ** (power - 1)], spin)

    spin = solve_ivp(rates, (0, 2), [0, 0, -0.5], rtol=1e-12, atol=1e-14).y[:, -1]
    shared = {"operator": f"sz(s)^{power}", "strength": 2 / count ** (power - 1)}
    result = ep.simulate(bare_cells(count, terms={"x": {"operator": "sx(s)"}, "p": shared}))
    assert result.energy / count == pytest.approx(0.5 + spin[2], abs=1e-9)


def test_an_energy_that_returns_to_zero_converges():
    """A detuned Rabi cycle, in which the work and the heat are zero too."""
    drive = {"x": {"operator": "x(s)", "strength": 0.05}}
    changes = {"parts.s.picture": None, "time.duration": 15}
    result, rabi = ep.simulate(bare_cells(10**12, terms=drive).replace(changes)), np.hypot(1, 0.1)
    expected = 1e12 * (0.1 / rabi * np.sin(rabi * result.curves["time"] / 2)) ** 2
    assert result.curves["energy"] == pytest.approx(expected, abs=result.error_estimate)
    assert result.error_estimate < 100


def test_auto_takes_cumulants_only_where_nothing_exact_is_in_reach(cavity):
    million = cavity.replace({"parameters.N": 1e6, "method": None})
    assert ep.simulate(million).representation == "cumulants"
    assert ep.simulate(million.replace(WEAK)).representation.startswith("blocks")
    full = {"parts.a": {"picture": "interaction"}, "time.duration": 1}
    assert ep.simulate(million.replace(INVERTED).replace(full)).dimension == 2


def test_an_observable_raises_the_order_to_its_own(cavity):
    changes = {"parts.a.start": {"ket": [1, 0, 0, 0, 0, 1]}, "observables.o": "a^5 + h.c."}
    result = ep.simulate(cavity.replace(changes | {"terms": None, "time.duration": 1}))
    assert result.observables.o == pytest.approx(120**0.5 * np.exp(-2.5), abs=1e-9)


def drawn(random, count):
    """Cells in a lossy cavity, or with no cavity and a term between all pairs."""
    unit, (u, v, w, z) = 10 ** random.uniform(-3, 3), random.uniform(0.2, 1, 4)
    tilt = 10 ** random.uniform(-2, 0.5)
    cells = {"count": count, "battery": True, "frequency": unit, "start": {"ket": [1, tilt]}}
    terms = {"field": {"operator": "y(s)", "strength": u * unit * 10 ** random.uniform(-2, 0)}}
    parts, jumps = {"s": cells}, {}
    if count < 10:
        cells |= {"decay": 0.2 * v * unit, "dephasing": 0.1 * w * unit}
        start = [{"coherent": 0.3}, {"fock": 1}, {"squeezed": 0.1}, "ground"][random.integers(4)]
        parts["a"] = {"kind": "oscillator", "frequency": unit, "decay": unit, "start": start}
        strength = z * unit * 10 ** random.uniform(-2, -0.5)
        terms["exchange"] = {"operator": "dag(a) * s + h.c.", "strength": strength}
    else:
        pair = "{0}(s[j]) * {0}(s[k])".format(random.choice(list("xyz")))
        terms["pairs"] = {"operator": pair, "over": "all", "strength": (v - 0.6) * unit / count}
        jumps = {"shared": {"operator": "s", "rate": w * unit / count}} if count < 100 else {}
    time = {"duration": random.uniform(0.5, 3) / unit}
    return ep.Problem(parts=parts, terms=terms, jumps=jumps, time=time)


@pytest.mark.parametrize("seed", range(CASES or 9))
def test_no_figure_is_off_by_more_than_it_states_without_a_warning(seed):
    random = np.random.default_rng([36, seed])
    problem = drawn(random, [5, 40, 600][seed % 3]).replace({"observables.x": "x(s)"})
    times, order = np.linspace(0, problem.time.duration, 7), [None, 2, 3][seed // 3 % 3]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ep.AccuracyWarning)
        exact = ep.simulate(problem, times=times)
        method = {"representation": "cumulants", "order": order}
        ours = ep.simulate(problem.replace({"method": method}), times=times)
    if any("order" in warning for warning in ours.warnings):
        assert ours.error_estimate is None
        assert ours.energy == pytest.approx(exact.energy, rel=0.05)  # nothing is amplified much
        return
    allowed = ours.error_estimate + exact.error_estimate
    for name in ("energy", "cell_ergotropy", "observables.x"):
        # For an observable, the estimate is relative to its greatest size.
        size = max(abs(exact.curves[name]).max(), 1) if name == "observables.x" else 1
        assert ours.curves[name] == pytest.approx(exact.curves[name], abs=allowed * size), name
    for name in ("max_energy", "work_in", "heat_lost"):
        assert ours.summary[name] == pytest.approx(exact.summary[name], abs=allowed), name
    assert ours.ergotropy - allowed <= exact.ergotropy <= ours.energy + allowed


@pytest.mark.parametrize("seed", range(CASES or 4))
def test_the_gradient_is_that_of_finite_differences(cavity, seed):
    random = np.random.default_rng(seed)
    changes = {"parameters.N": int(10 ** random.uniform(0.5, 18)), "method.order": 1 + seed % 3}
    changes |= {"controls.v.operator": "n(s)", "controls.loss.jump": "a"}
    setup = resolve(cavity.replace(CONTROLLED | changes))
    representation = represent(setup.dynamics, first_cutoffs(setup))
    propagator = representation.propagator(np.linspace(0, 4, 6), 3, 1e-13)
    pulse, direction = random.uniform(0.1, 0.6, (5, 3)), random.normal(size=(5, 3))
    figure = goal_figure(representation, "cell_ergotropy")
    sources = random.normal(size=(5, representation.size))

    def goal(values):
        ((_, states),) = propagator.trajectory(values)
        return figure.values(states[-1:])[0] + np.vdot(sources, states[1:])

    slope = (goal(pulse + 1e-5 * direction) - goal(pulse - 1e-5 * direction)) / 2e-5
    _, gradient = propagator.value_and_gradient(pulse, figure.value_and_costate, sources)
    assert np.vdot(gradient, direction) == pytest.approx(slope, rel=1e-7)


@pytest.mark.slow
def test_the_record(cavity):
    goal = {"goal": {"maximize": "cell_ergotropy", "budget": 2}}
    assert ep.optimize(cavity.replace(CONTROLLED | goal)).cell_ergotropy > 0.82255e10


@pytest.mark.slow
def test_a_free_coupling_and_loss_beat_their_neighbours(cavity):
    free = {"parameters.g": {"range": [0.05, 0.6]}, "parameters.loss": {"range": [0.1, 2]}}
    free |= {"terms.exchange.strength": "g/sqrt(N)", "parts.a.decay": "loss", "method.starts": 1}
    problem = cavity.replace(free | {"goal.maximize": "energy"})
    best = ep.optimize(problem)
    for name, step in (("g", -0.003), ("g", 0.003), ("loss", 0.01)):
        moved = {**best.design.chosen, name: best.design.chosen[name] + step}
        beside = ep.simulate(problem.replace({f"parameters.{k}": x for k, x in moved.items()}))
        assert 0.98 * best.energy < beside.energy < best.energy


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": {"order": 2}}, 'method.order: needs representation = "cumulants"'),
        ({"method.representation": "blocks"}, "'blocks' takes at most 1e.09 like members"),
        ({"observables.o": "sz(s)^2"}, "an observable of over 1e18 products"),
        ({"parts.a.levels": 5}, "with a mode's `levels`"),
        ({"parts.a.battery": True}, "oscillators or transmons in the battery"),
        ({"observables.o": "level(a, 1, 1)"}, r"level\(...\) on a mode"),
        ({"observables.o": "entropy(s[0])"}, "measures of subsystems"),
        ({"events.e": {"unitary": "x(s)", "at": 1}}, "with events"),
        ({"parts.s.start": {"dicke": 1}}, "a joint, lowest or Gibbs start"),
        ({"terms.t": {"operator": "x(s)", "stored": True}}, "lowest state is not its level 0"),
        ({"parts.s.kind": "spin", "parts.s.spin": 20}, "too long to derive"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_the_equations_leave_out_is_refused(cavity, changes, message):
    with pytest.raises(ep.InputError, match=message):
        ep.simulate(cavity.replace(changes))
