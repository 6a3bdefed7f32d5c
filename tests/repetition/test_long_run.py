"""Limits with slow, dark and undamped modes, and the energy balance of long runs."""

import math
import tomllib

import numpy as np
import pytest
import qutip
from scipy import constants

import ergopulse as ep
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition.fixed_points import FixedPoints
from ergopulse._propagation.repetition.pass_map import PassMap
from ergopulse._simulation import effort

pytestmark = pytest.mark.usefixtures("brief_rival")

ENDLESS = "time = { duration = 1, repeat = inf }\n"
HOT = 'parts.hot = { kind = "oscillator", decay = 0.5, n_bath = 1e5 }\n'
# A term that changes no population, but makes the generator vary in time.
WOBBLE = {"terms.wobble": {"operator": "n(b)", "strength": 0.1, "shape": [1, 0]}}
MASER = """
parts.atom = { fresh = true, start = "excited", picture = "interaction" }
parts.c = { kind = "oscillator", battery = true, picture = "interaction" }
terms.exchange.operator = "dag(c)*atom + h.c."
time = { duration = 0.6, repeat = inf }
"""
constant_or_not = pytest.mark.parametrize("changes", [{}, WOBBLE], ids=["constant", "periodic"])


def simulated(text, changes=None, pulse=None):
    return ep.simulate(ep.Problem(**tomllib.loads(text)).replace(changes or {}), pulse)


def pair(detuning, changes=None):
    text = f"""{ENDLESS}
    parts.a = {{ battery = true, start = "excited" }}
    parts.b = {{ battery = true, frequency = {1 + detuning!r} }}
    jumps.shared.operator = "a + b"
    """
    return simulated(text, changes)


def test_a_level_that_empties_over_a_cold_barrier():
    result = simulated("""
    parts.b.kind = "qudit"
    parts.b.energies = ["0 GHz", "1 GHz", "6 GHz"]
    parts.b.battery = true
    parts.b.start = { fock = 1 }
    baths.line.operator = "level(b,0,2) + level(b,1,2) + h.c."
    baths.line.spectrum = "w/1000"
    baths.line.temperature = "7 mK"
    baths.line.approximation = "global"
    time = { duration = "100 ns", repeat = inf }
    """)
    levels = np.array([0, 1, 6])
    weights = np.exp(-levels * constants.h * 1e9 / (constants.k * 0.007))
    assert result.energy == pytest.approx(levels @ weights / weights.sum(), abs=1e-9)
    # Level 1 is lifted to level 2, which falls to level 0 in six cases of eleven.
    lifted = 2 * np.pi * 5 / 1000 * weights[2] / weights[1]
    assert result.slowest_rate == pytest.approx(lifted * 6 / 11 * (1 + weights[1]), rel=1e-6, abs=0)
    assert result.passes == pytest.approx(math.log(1e4) / (100 * result.slowest_rate), rel=0.01)


def beside_a_hot_one(kind, rate, changes):
    text = f"""{ENDLESS}
    parts.b = {{ kind = "{kind}", battery = true, decay = {rate}, n_bath = 0.1 }}
    parts.hot = {{ kind = "{kind}", decay = 0.5, n_bath = 1000 }}
    """
    return simulated(text, changes)


@pytest.mark.parametrize(
    ("kind", "rate", "changes"),
    [
        ("oscillator", 1e-9, {}),
        ("oscillator", 1e-7, WOBBLE),
        ("qubit", 1e-25, {}),
        ("qubit", 1e-25, WOBBLE),
    ],
    ids=range(4),
)
def test_a_hot_spectator_hides_no_slow_mode(kind, rate, changes):
    result, energy = beside_a_hot_one(kind, rate, changes), 0.1 / (1.2 if kind == "qubit" else 1)
    assert result.energy == pytest.approx(energy, abs=min(result.error_estimate, 1e-6))
    assert result.slowest_rate == pytest.approx(rate * 0.1 / energy, rel=1e-3, abs=0)
    assert result.passes > 1 / rate


@constant_or_not
def test_a_damping_below_double_precision_is_not_blamed_on_heating(changes):
    with pytest.raises(ep.RunError, match="double precision cannot tell"):
        beside_a_hot_one("oscillator", 1e-25, changes | {"parts.b.start": {"squeezed": 0.1}})


@pytest.mark.parametrize("detuning", [1e-4, 1e-7])
def test_a_state_that_is_nearly_dark_empties(detuning):
    result = pair(detuning)
    assert result.energy == pytest.approx(0, abs=1e-9) and result.error_estimate < 1e-9
    assert result.slowest_rate == pytest.approx(detuning**2 / 2, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("detuning", "changes"), [(1e-10, {}), (1e-14, {}), (0, {"parts.a.decay": 1e-25})], ids=str
)
def test_a_leak_below_double_precision_draws_a_warning(detuning, changes):
    with pytest.warns(ep.AccuracyWarning, match="double precision cannot tell"):
        assert pair(detuning, changes).error_estimate is None


def test_a_dark_state_beside_a_warm_spectator_keeps_its_weight():
    result = pair(0, {"parts.warm": {"decay": 0.3, "n_bath": 2}})
    assert result.energy == pytest.approx(0.5, abs=1e-9) and result.error_estimate < 1e-9


SWAP = f"""{ENDLESS}{HOT}
parts.a = {{ kind = "oscillator", start = {{ coherent = [1, 0] }}, picture = "interaction" }}
parts.b = {{ kind = "oscillator", battery = true, picture = "interaction" }}
terms.swap = {{ operator = "dag(a)*b + h.c.", strength = 0.3 }}
"""


@constant_or_not
def test_a_hot_spectator_hides_no_undamped_mode(changes):
    with pytest.raises(ep.RunError, match="goes on turning"):
        simulated(SWAP, changes)


def test_an_undamped_mode_is_in_the_limit_if_a_pass_lasts_whole_periods():
    result = simulated(SWAP, {"terms.swap.strength": "2*pi"})
    assert result.curves["energy"].max() == pytest.approx(1, abs=1e-3)
    assert result.slowest_rate == pytest.approx(0.5)


@pytest.mark.parametrize("start", ["excited", {"ket": [0.6, 0.8]}], ids=str)
def test_a_long_lifetime_is_no_heating(start):
    text = """
    parts.q = { battery = true, frequency = "5 GHz", decay = "1/s" }
    time = { duration = "10 ns", repeat = inf }
    """
    result = simulated(text, {"parts.q.start": start})
    assert result.energy == pytest.approx(0, abs=1e-9)
    assert result.slowest_rate == pytest.approx(1e-9 if start == "excited" else 5e-10, rel=1e-4)


def test_a_micromaser_that_needs_many_levels():
    changes = {"terms.exchange.shape": [1, 0]}
    changes["jumps.loss"] = {"operator": "c", "rate": "0.02/0.3", "shape": [0, 1]}
    assert simulated(MASER, changes).energy == pytest.approx(41.963242, abs=1e-6)


VALLEY = {"parts.c.decay": "1/(150*0.628)", "time.duration": 0.628}


def test_a_cutoff_does_not_stop_between_two_peaks():
    assert simulated(MASER, VALLEY).energy == pytest.approx(75.726749, abs=1e-6)


def test_levels_of_the_users_between_two_peaks_draw_a_warning():
    with pytest.warns(ep.AccuracyWarning, match="within 30 levels of c.*near level 7"):
        assert simulated(MASER, VALLEY | {"parts.c.levels": 30}).error_estimate is None


@pytest.mark.slow
def test_a_steady_state_takes_few_passes(monkeypatch):
    counted, final_state = iter(range(1000)), Propagator.final_state

    def count(*arguments):
        assert next(counted, None) is not None, "too many passes"
        return final_state(*arguments)

    monkeypatch.setattr(Propagator, "final_state", count)
    result = simulated(f"""{ENDLESS}
    parts.a = {{ kind = "oscillator", battery = true, picture = "interaction", decay = 1 }}
    terms.kerr.operator = "-10*n(a) + 0.25*dag(a)^2*a^2 + 7.5*x(a)"
    """)
    a = qutip.destroy(60)
    hamiltonian = -10 * a.dag() * a + 0.25 * a.dag() ** 2 * a**2 + 7.5 * (a + a.dag())
    expected = qutip.expect(a.dag() * a, qutip.steadystate(hamiltonian, [a]))
    assert result.energy == pytest.approx(expected, abs=1e-7)


def test_the_gap_counts_a_second_peak_that_stays_empty():
    """The energy is that of the exact solution, a ratio of hypergeometric functions."""
    result = simulated(f"""{ENDLESS}
    parts.a = {{ kind = "oscillator", battery = true, picture = "interaction", decay = 1 }}
    terms.kerr.operator = "-20*n(a) + 0.3*dag(a)^2*a^2 + 14*x(a)"
    """)
    assert result.energy == pytest.approx(0.505248289438, abs=result.error_estimate)
    assert result.slowest_rate < 1e-6  # the lower peak alone has 0.5


BISTABLE = f"""{ENDLESS}
parts.a = {{ kind = "oscillator", battery = true, picture = "interaction", decay = 1 }}
terms.kerr.operator = "-3*n(a) + 0.025*dag(a)^2*a^2 + 6.9*x(a)"
"""


def test_an_upper_branch_that_is_out_of_reach_draws_a_warning(monkeypatch):
    """The exact energy is 72.9, and up to 109 levels agree on the lower branch's 6.44."""
    for name in ("_MOST_FOR_A_LIMIT", "_MOST_IF_NOTHING_HEATS"):
        monkeypatch.setattr(effort, name, 0.08)
    with pytest.warns(ep.AccuracyWarning, match="another may gather near level 6"):
        assert simulated(BISTABLE).error_estimate is None


@pytest.mark.parametrize("duration", ["10 ns", "20 us"])
def test_the_length_of_a_pass_does_not_change_a_steady_state(duration):
    laser = """
    parts.q = { frequency = "5 GHz", t1 = "10 us" }
    parts.c = { kind = "oscillator", battery = true, frequency = "5 GHz", decay = "100 kHz" }
    terms.exchange = { operator = "dag(q)*c + h.c.", strength = "5 MHz" }
    jumps.pump = { operator = "dag(q)", rate = "5 / us" }
    time = { duration = "1 ns", repeat = inf }
    """
    q, c = qutip.destroy(2) & qutip.qeye(30), qutip.qeye(2) & qutip.destroy(30)
    jumps = [0.01 * q, math.sqrt(2e-4 * math.pi) * c, math.sqrt(5e-3) * q.dag()]
    state = qutip.steadystate(0.01 * math.pi * (q.dag() * c + c.dag() * q), jumps)
    result = simulated(laser, {"time.duration": duration})
    assert result.energy == pytest.approx(qutip.expect(c.dag() * c, state), abs=1e-7)


def test_a_damped_mode_that_is_too_hot_is_not_said_to_heat_without_end():
    with pytest.raises(ep.RunError, match=r"hot fills all of \d+ levels in the long run, and more"):
        simulated(f"""{ENDLESS}
        parts.hot = {{ kind = "oscillator", decay = 1e-6, n_bath = 3000 }}
        parts.b = {{ battery = true, decay = 1 }}
        """)


def test_a_parametric_resonance_has_no_limit_cycle():
    with pytest.raises(ep.RunError, match="the state grows without end"):
        simulated("""
        parts.c = { kind = "oscillator", battery = true, decay = 1e-3 }
        terms.pump = { operator = "x(c)^2", strength = 0.01, shape = "cos(2*t)" }
        time = { duration = "pi", repeat = inf }
        """)


@pytest.mark.parametrize("duration", [0.3, 30])
def test_the_gap_of_a_large_state_is_that_of_its_liouvillian(duration):
    changes = {"time.duration": duration, "parts.a.levels": 16}
    text = f"""{ENDLESS}
    parts.a = {{ kind = "oscillator", battery = true, frequency = 5, decay = 1, n_bath = 0.1 }}
    terms.kerr.operator = "0.1*dag(a)^2*a^2 + x(a)"
    """
    a = qutip.destroy(16)
    hamiltonian = 5 * a.dag() * a + 0.1 * a.dag() ** 2 * a**2 + a + a.dag()
    generator = qutip.liouvillian(hamiltonian, [1.1**0.5 * a, 0.1**0.5 * a.dag()])
    gap = np.sort(-np.linalg.eigvals(generator.full()).real)[1]
    assert simulated(text, changes).slowest_rate == pytest.approx(gap, rel=1e-4)


@constant_or_not
def test_a_limit_that_a_real_pass_moves_is_in_the_error(changes, monkeypatch):
    projected = FixedPoints.projected

    def spoilt(self, vectors, **keywords):
        found = projected(self, vectors, **keywords)
        return found + 1e-3 * (vectors - found)

    monkeypatch.setattr(FixedPoints, "projected", spoilt)
    text = ENDLESS + 'parts.b = { battery = true, decay = 0.01, start = "excited" }'
    with pytest.warns(ep.AccuracyWarning, match="may be off by"):
        result = simulated(text, changes)
    assert 9e-4 < result.energy < result.error_estimate < 1e-2


def test_a_large_limit_cycle_needs_no_matrix(monkeypatch):
    text = """
    parts.b = { kind = "oscillator", battery = true, decay = 1, levels = 22 }
    terms.kerr.operator = "0.1*dag(b)^2*b^2"
    terms.push = { operator = "x(b)", shape = [1, 0] }
    time = { duration = 2, repeat = inf }
    """
    monkeypatch.delattr(PassMap, "change")
    result, b = simulated(text), qutip.destroy(12)
    still = b.dag() * b + 0.1 * b.dag() ** 2 * b**2
    one = qutip.liouvillian(still, [b]).expm() * qutip.liouvillian(still + b + b.dag(), [b]).expm()
    values, vectors = np.linalg.eig(one.full())
    order = np.argsort(-abs(values))
    weights = vectors[:, order[0]].reshape(12, 12).diagonal()
    assert result.energy == pytest.approx((weights @ np.arange(12) / weights.sum()).real, abs=1e-7)
    assert result.slowest_rate == pytest.approx(-np.log(abs(values[order[1]])) / 2, rel=1e-5)


def test_a_search_sees_a_slow_limit():
    """A weak pump against a weak loss fills the cell to pump / (pump + loss), however weak."""
    problem = ep.Problem(
        parts={"q": {"battery": True, "decay": 1e-14}, "hot": {"decay": 0.5, "n_bath": 1}},
        controls={"pump": {"jump": "dag(q)", "strength": 1e-14}},
        time={"duration": 1, "steps": 4, "ramp": 0, "repeat": "inf"},
        goal={"maximize": "energy", "budget": 9},
        method={"starts": 1},
    )
    assert ep.optimize(problem).energy == pytest.approx(3 / 4, abs=1e-6)


@pytest.mark.parametrize("pulse", [[[0.1, 0]], None], ids=["given", "baseline"])
def test_fresh_parts_meet_a_frame_that_is_turned_back(pulse):
    text = """
    parts.atom = { fresh = true, start = { ket = [0.6, 0.8] } }
    parts.b = { battery = true, decay = 0.2 }
    terms.exchange = { operator = "dag(atom)*b + h.c.", strength = 0.3 }
    controls.drive = { operator = "x(b)", frame = "rotating" }
    time = { duration = 2, repeat = inf }
    """
    result = simulated(text, pulse=pulse)
    assert result.work_in + result.fresh_energy == pytest.approx(result.heat_lost, abs=1e-8)
    assert pulse is None or result.fresh_energy == pytest.approx(0.0921986, abs=1e-7)


def test_heat_that_leaves_within_one_step():
    text = """
    charger = { frequency = "5 GHz", start = "excited", decay = "50 MHz" }
    battery = { frequency = "5 GHz", coupling = "5 MHz" }
    controls.drive = { frame = "rotating", strength = "1 MHz" }
    time.duration = "1 ms"
    """
    result = simulated(text, pulse=[[0, 0]])
    assert (result.heat_lost, result.work_in) == pytest.approx((1, 0), abs=1e-8)


def test_round_off_is_counted_by_radians():
    result = simulated("""
    parts.q = { battery = true, start = { ket = [0.6, 0.8] } }
    observables.x = "x(q)"
    time = { duration = 3e4, repeat = 1000000 }
    """)
    assert result.observables.x == pytest.approx(0.96 * math.cos(3e10), abs=result.error_estimate)
    assert result.error_estimate < 1e-4 and result.slowest_rate is None


def test_the_square_of_a_weak_drive_is_no_damping():
    """A series leaves that square out, which must not pass for a rate between the levels."""
    text = """
    parts.q = { battery = true, start = "excited" }
    parts.warm = { decay = 0.1, n_bath = 0.3 }
    terms.drive = { operator = "x(q)", strength = 2e-15, shape = [1, 0] }
    time = { duration = 0.03, repeat = inf }
    """
    with pytest.warns(ep.AccuracyWarning, match="double precision cannot tell"):
        assert simulated(text).energy == pytest.approx(1)
