"""Pulses that rise high and die away, on lossy and nonlinear models, against the full space.

Every figure and curve must lie within the stated error, or the result must warn.
"""

import os
import warnings
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import qutip
from systems.network_oracle import NetworkOracle

import ergopulse as ep
from ergopulse._simulation.convergence import reach

# More cases for a long run: ERGOPULSE_CASES=1000 pytest -k random_truncations
CASES = int(os.environ.get("ERGOPULSE_CASES", 7))
SOLVER = {
    "method": "vern9",
    "atol": 1e-13,
    "rtol": 1e-12,
    "nsteps": 10**6,
    "normalize_output": False,
}


def bistable(draw):
    """A Kerr oscillator that a strong drive leaves on its upper branch."""
    kerr, quanta = draw(0.25, 0.6), draw(2, 7)
    b = {"kind": "oscillator", "battery": True, "decay": draw(0.3, 1.5), "picture": "interaction"}
    term = {"operator": f"{-2 * kerr * quanta}*n(b) + {kerr}*dag(b)^2*b^2"}
    return {"b": b}, {"kerr": term}, "x(b)", draw(1, 2.5) * kerr * quanta, {"b": 32}


def fed_by_a_qubit(draw):
    b = {"kind": "oscillator", "battery": True, "decay": draw(0.2, 1), "n_bath": draw(0, 0.05)}
    terms = {
        "swap": {"operator": "x(q) * x(b)", "strength": draw(0.1, 0.24)},
        "kerr": {"operator": "dag(b)^2*b^2", "strength": draw(0.02, 0.2), "stored": True},
    }
    return {"q": {"decay": draw(0, 0.5)}, "b": b}, terms, "x(q) + x(b)", draw(0.5, 1.2), {"b": 22}


def dressed(draw):
    """The stored terms mix the levels, so the battery's eigenstates reach far up."""
    parts = {"b": {"kind": "oscillator", "battery": True}, "q": {"battery": True}}
    parts["q"] |= {"frequency": draw(0.7, 0.9), "dephasing": draw(0, 0.5)}
    terms = {"own": {"operator": "x(q) * x(b)", "strength": draw(0.05, 0.5), "stored": True}}
    return parts, terms, "x(q) + x(b)", draw(0.2, 0.6), {"b": 26}


def transmon(draw):
    a = {"kind": "transmon", "anharmonicity": -draw(0.02, 0.04), "decay": draw(0.3, 2)}
    return {"a": a | {"battery": True}}, {}, "x(a)", draw(0.3, 1.2), {"a": 26}


def squeezed(draw):
    b = {"kind": "oscillator", "battery": True, "decay": draw(0.5, 2)}
    term = {"operator": "dag(b)^2*b^2", "strength": draw(0.1, 0.3), "stored": True}
    return {"b": b}, {"kerr": term}, "b^2 + h.c.", draw(0.5, 1.2), {"b": 34}


def chain(draw):
    """It is replayed at low rank."""
    cells = {"count": 4, "battery": True, "frequency": [draw(0.8, 1.2) for _ in range(4)]}
    terms = {
        "links": {"operator": "dag(s[j])*s[k] + h.c.", "over": "chain", "strength": draw(0.1, 0.5)},
        "feed": {"operator": "dag(q)*s + h.c.", "strength": draw(0.1, 0.4)},
    }
    return {"q": {"decay": draw(0.05, 0.6)}, "s": cells}, terms, "x(q)", draw(1, 4), {}


def drawn_pulse(random, height):
    """A strong start of a few steps, and a long quiet end."""
    rise = random.uniform(0.3, 1.5) * np.append(0, np.cumsum(random.uniform(0.2, 1, 3)))
    edges = np.append(rise, rise[-1] + random.uniform(1, 6))
    values = np.append(random.uniform(0.5, 1, 3), random.choice([0, random.uniform(0, 0.3)]))
    return ep.Pulse(edges, height * values, ["push"])


def large_spin(random):
    """Many like qubits, whose ladder of symmetric states is the full space that they reach."""
    count, twist, rate = int(random.integers(26, 36)), *random.uniform(0, [0.03, 0.03])
    pulse = drawn_pulse(random, 10 ** random.uniform(-1.3, 0.3))
    problem = ep.Problem(
        parts={"s": {"count": count, "battery": True}},
        terms={"twist": {"operator": "n(s)^2", "strength": twist}},
        jumps={"loss": {"operator": "s", "rate": rate}},
        controls={"push": {"operator": "x(s)"}},
        time={"duration": pulse.duration},
    )
    n, lower = qutip.num(count + 1), qutip.jmat(count / 2, "+")
    oracle = SimpleNamespace(
        drift=n + twist * n * n,
        controls={"push": lower + lower.dag()},
        jumps=[rate**0.5 * lower],
        stored=n,
        quantum=1,
        start=lambda: qutip.fock_dm(count + 1, 0),
    )
    return problem, pulse, lambda _: (oracle, np.append(0, np.ones(count)))


def drawn(seed):
    random = np.random.default_rng([20, seed])
    family = (bistable, fed_by_a_qubit, dressed, transmon, squeezed, chain, large_spin)[seed % 7]
    if family is large_spin:
        return large_spin(random)
    parts, terms, operator, height, levels = family(random.uniform)
    pulse = drawn_pulse(random, height)
    problem = ep.Problem(
        parts=parts,
        terms=terms,
        controls={"push": {"operator": operator}},
        time={"duration": pulse.duration},
        method={"accuracy": random.choice([1e-2, 1e-3])} if family is chain else {},
    )

    def oracle(used):
        """With far more levels than are usually needed, and always more than were used."""
        more = {
            f"parts.{k}.levels": max(v, used[k] + 4 * (family is not transmon))
            for k, v in levels.items()
        }
        found = NetworkOracle(problem.replace(more))
        return found, found.stored.eigenenergies()

    return problem, pulse, oracle


def reference(oracle, levels, pulse, times):
    """The curves at these times, and the single figures."""
    stored, control = oracle.stored.full(), oracle.controls["push"]
    state, work, value, states, rates = oracle.start(), 0.0, 0.0, [], []
    before = qutip.expect(oracle.drift, state)
    for (start, end), new in zip(pairwise(pulse.edges), pulse.values[:, 0], strict=True):
        work, value = work + (new - value) * qutip.expect(control, state), new
        motion = qutip.liouvillian(oracle.drift + value * control, oracle.jumps).to("csr")
        own = times[(times > start - 1e-12) & (times < end - 1e-12)]
        assert own[0] == pytest.approx(start, abs=1e-12)
        *found, state = qutip.mesolve(motion, state, [*own, end], options=SOLVER).states
        found += [state] * bool(end == pulse.duration)
        states.append(np.array([one.full().ravel("F") for one in found]))
        rates.append((motion.data_as("csr_matrix") @ states[-1].T).T)
    work -= value * qutip.expect(control, state)
    sides = (state.shape[0] // len(stored), len(stored)) * 2  # the battery's members come last
    matrices, slopes = (
        np.einsum("tajai->tij", np.vstack(own).reshape(-1, *sides)) for own in (states, rates)
    )
    energy, power = (np.einsum("ij,tji->t", stored, own).real for own in (matrices, slopes))
    weights = np.linalg.eigvalsh(matrices)[:, ::-1]
    energies, axes = np.linalg.eigh(stored)
    dephased = axes.conj().T @ matrices[-1] @ axes * (abs(energies[:, None] - energies) < 1e-9)
    last, change = weights[-1][weights[-1] > 0], qutip.expect(oracle.drift, state) - before
    curves = {"energy": energy, "ergotropy": energy - weights @ levels, "power": power}
    return curves, {
        "energy_variance": np.trace(matrices[-1] @ stored @ stored).real - energy[-1] ** 2,
        "entropy": -last @ np.log(last),
        "incoherent_ergotropy": energy[-1] - np.linalg.eigvalsh(dephased)[::-1] @ levels,
        "work_in": work / oracle.quantum,
        "heat_lost": (work - change) / oracle.quantum,
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES))
def test_every_figure_and_curve_lies_within_the_stated_error(monkeypatch, seed):
    problem, pulse, oracle = drawn(seed)
    if problem.method.accuracy:  # as if the exact replay took hours
        seconds = reach.propagation_seconds
        monkeypatch.setattr(
            reach,
            "propagation_seconds",
            lambda truncated, *a, **k: (
                seconds(truncated, *a, **k) + 1e4 * (not truncated.cutoffs.rank)
            ),
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ep.AccuracyWarning)
        result = ep.simulate(problem, pulse)
    assert all("local master equation" in warning for warning in result.warnings)
    assert result.error_estimate < 10 * (problem.method.accuracy or 1e-7)
    curves, figures = reference(*oracle(result.cutoff), pulse, result.curves["time"])
    allowed = result.error_estimate + 1e-8
    for name, curve in curves.items():
        size = max(np.abs(curve).max(), 1) if name == "power" else 1
        assert np.abs(result.curves[name] - curve).max() <= allowed * size, name
    for name, value in figures.items():
        size = max(value, 1) if name == "energy_variance" else 1
        if getattr(result, name) is not None or name not in ("work_in", "heat_lost"):
            assert abs(getattr(result, name) - value) <= allowed * size, name
    peak = curves["power"].max()
    assert result.peak_power >= peak - allowed * max(np.abs(curves["power"]).max(), 1)
