"""The ways by which a replay is spared or made smaller, against dense NumPy and SciPy."""

import os

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import ergopulse as ep
from ergopulse._analysis.curves.time_series import TimeSeriesCache
from ergopulse._analysis.replay import Request
from ergopulse._problem.problem import resolve
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.comparison import Comparison
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel

CASES = int(os.environ.get("ERGOPULSE_CASES", 6))
pytestmark = pytest.mark.filterwarnings("ignore:.*local master equation")


def dicke(cells, photons, coupling, decay, duration, frequency=1.0):
    cavity = {"kind": "oscillator", "start": {"fock": photons}, "decay": decay}
    return ep.Problem(
        charger=cavity | {"frequency": frequency},
        battery={"cells": cells, "coupling": coupling, "counter_rotating": True},
        time={"duration": duration},
    )


def dicke_curves(cells, photons, coupling, decay, duration, frequency, levels):
    """The energy and the ergotropy at 11 times, in the Dicke states."""
    rungs = np.arange(cells + 1)
    a = sparse.kron(sparse.diags(np.sqrt(np.arange(1, levels)), 1), sparse.eye(cells + 1))
    ladder = sparse.diags(np.sqrt(rungs[1:] * (cells - rungs[:-1])), 1)
    s, n = (sparse.kron(sparse.eye(levels), m) for m in (ladder, sparse.diags(1.0 * rungs)))
    motion = -1j * (frequency * a.T @ a + n + coupling * (a + a.T) @ (s + s.T))
    start, size = np.eye(1, a.shape[0], photons * (cells + 1))[0], a.shape[0]
    if decay:
        motion, one = motion - decay / 2 * a.T @ a, sparse.eye(size)
        motion = sparse.kron(motion, one) + sparse.kron(one, motion.conj())
        motion, start = motion + decay * sparse.kron(a, a), np.kron(start, start)
    states = expm_multiply(motion.tocsr(), start + 0j, 0, duration, 11)
    states = states if decay else np.einsum("ta,tb->tab", states, states.conj())
    reduced = np.einsum("taiaj->tij", states.reshape(11, levels, cells + 1, levels, cells + 1))
    energies = np.einsum("tii,i->t", reduced, rungs).real
    return energies, energies - np.linalg.eigvalsh(reduced)[:, :-1].sum(1)


@pytest.mark.parametrize("seed", range(CASES))
def test_a_cutoff_that_no_finer_replay_tested_is_within_its_estimate(seed, monkeypatch):
    monkeypatch.setattr(effort, "SMALL_REPLAY", [0.0, 0.02][seed // 2 % 2])
    rng = np.random.default_rng(seed)
    cells, decay = int(rng.integers(1, 3 if seed % 2 else 9)), seed % 2 * 10 ** rng.uniform(-2, 0)
    frequency = rng.uniform(0.7, 1.5)
    coupling, duration = 10 ** rng.uniform(-1.5, -0.2) / cells**0.5, 10 ** rng.uniform(-0.5, 1.2)
    numbers = cells, int(rng.integers(5)), coupling, decay, duration, frequency
    result = ep.simulate(dicke(*numbers), times=11)
    energies, ergotropies = dicke_curves(*numbers, result.cutoff["charger"] + 12)
    assert result.error_estimate < 2e-8
    assert result.curves["energy"] == pytest.approx(energies, abs=result.error_estimate)
    assert result.curves["ergotropy"] == pytest.approx(ergotropies, abs=result.error_estimate)


def shortcuts_at(problem, levels):
    """The bound and the test from below, at so many levels of the charger."""
    setup, pulse, _ = Request(resolve(problem), None, "", "own").played()
    model, simulator = TruncatedModel(setup, Cutoffs((("charger", levels),))), Simulator()
    series = TimeSeriesCache(simulator, pulse, in_detail=True)
    first = Evolution(simulator, model, pulse)
    comparison = Comparison(first, Target(), lambda *at: series.of_pulse(*at).reading)
    comparison.read(model, {})
    (cutoff,) = model.in_use()
    return comparison.bound(model, cutoff), comparison.change_if_small(model, cutoff)


def test_each_shortcut_rejects_what_it_cannot_vouch_for(monkeypatch):
    monkeypatch.setattr(effort, "SMALL_REPLAY", 0.0)
    problem = dicke(8, 8, 0.5 / 8**0.5, 0, 6)
    bound, change = shortcuts_at(problem, 90)
    assert change == bound < 1e-10
    bound, change = shortcuts_at(problem, 60)
    assert bound is None
    assert change < 1e-9
    assert shortcuts_at(problem, 50) == (None, None)  # a replay at 45 levels differs too much
    assert shortcuts_at(problem, 40) == (None, None)
    # A high moment weighs the edge by any factor.
    assert shortcuts_at(problem.replace({"observables.m": "n(charger)^8"}), 90) == (None, None)


def test_a_closed_system_that_repeats_stays_a_ket():
    count, passes, field, link = 6, 7, 0.7, 0.8
    ring = {"operator": "z(s[j]) * z(s[k])", "over": "ring", "strength": link, "shape": "step(1-t)"}
    kick = {"operator": "x(s) + 0.3 * x(s[0])", "strength": field, "shape": "step(t-1)"}
    result = ep.simulate(
        ep.Problem(
            parts={"s": {"count": count, "battery": True}},
            terms={"ring": ring, "kick": kick},
            time={"duration": 2, "repeat": passes},
        )
    )
    states = np.arange(2**count)
    bits = states[:, None] >> np.arange(count) & 1
    flips = [np.eye(2**count)[states ^ 1 << j] for j in range(count)]
    own, signs = np.diag(bits.sum(1)), 2 * bits - 1
    first = expm(-1j * (own + link * np.diag((signs * np.roll(signs, 1, 1)).sum(1))))
    second = expm(-1j * (own + field * (sum(flips) + 0.3 * flips[0])))
    kets = [np.linalg.matrix_power(second @ first, n)[:, 0] for n in range(passes + 1)]
    energies = np.abs(kets) ** 2 @ bits.sum(1)
    assert result.representation.endswith(" ket")
    assert result.ergotropy == pytest.approx(energies[-1], abs=1e-9)
    numbers = result.pass_curves["number"].astype(int)
    assert result.pass_curves["energy"] == pytest.approx(energies[numbers], abs=1e-9)
