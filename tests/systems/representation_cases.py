"""A small problem for each representation and each form of its state."""

from contextlib import contextmanager
from typing import NamedTuple

import pytest

import ergopulse as ep
from ergopulse._representations.hilbert import kets
from ergopulse._representations.reductions import sizes
from ergopulse._simulation.convergence import reach
from systems.builders import random_pulse
from systems.figure_oracle import LORENTZIAN

STEPS = 3
# The estimate leaves out round-off, which the manual puts at this.
ROUND_OFF = 1e-8
QUBITS = {
    "parts": {"a": {}, "s": {"count": 3, "battery": True, "frequency": 1.1}},
    "terms": {"exchange": {"operator": "dag(a) * s + h.c.", "strength": 0.5}},
    "controls": {"u": {"operator": "x(a)", "strength": 0.8}},
    "time": {"duration": 3, "steps": STEPS},
}
LOSSY = {"parts.a.decay": 0.2}
NOISY = {"parts.s.decay": 0.05, "parts.s.n_bath": 0.3, "parts.s.dephasing": 0.1}
RING = {"operator": "x(s[j]) * x(s[k])", "over": "ring", "strength": 0.15, "stored": True}
UNEQUAL = {"parts.s.count": 2, "terms.field": {"operator": "n(s[0])", "strength": 0.3}}
CONSERVING = {"parts.a.start": "excited", "controls.u.operator": "n(a)", "time.duration": 2}
PARITY = CONSERVING | {"terms.exchange.operator": "x(a) * x(s)"}
WEAK = {"terms.exchange.strength": 0.1}
WARM = {"parts.a.start": "thermal", "parts.a.n_bath": 0.4}
ONE_CELL = {"parts.a": None, "terms": None, "parts.s.count": 1, "controls.u.operator": "x(s)"}
BOSONS = {"parts.s.kind": "oscillator", "parts.s.frequency": 1, "controls.u.strength": 0.1}
TARGET = {"goal.target": {"coherent": [0.2, -0.1]}}
SQUEEZED = {"terms.squeezing": {"operator": "s[j]^2 + h.c.", "over": "each", "strength": 0.02}}
TWO_MODES = ONE_CELL | BOSONS | SQUEEZED | {"parts.s.count": 2, "parts.s.decay": 0.3}
BATH = {"baths.line": {"operator": "s"} | LORENTZIAN}
OF_SEVERAL_MODES = "capacity incoherent_ergotropy coherent_ergotropy"


class Case(NamedTuple):
    """`lacks` names the figures that must be null here. The oracle takes so many Fock `levels`."""

    representation: str
    changes: dict
    lacks: str = ""
    levels: int | None = None
    engine: str = "stored"
    gaussian_unitaries: bool = False


CASES = {
    "symmetric ket": Case("symmetric ket", {}),
    "symmetric density": Case("symmetric density matrix", LOSSY),
    "blocks": Case("blocks density matrix", NOISY),
    "orbits": Case("orbits ket", {"parts.s.count": 5, "terms.ring": RING}, "collective_ergotropy"),
    "full ket, matrix-free": Case("full ket", UNEQUAL, engine="matrix-free"),
    "full ket, matrix-free, with a stored link": Case(
        "full ket",
        UNEQUAL
        | {"terms.link": {"operator": "y(s[0]) * x(s[1])", "strength": 0.2, "stored": True}},
        "collective_ergotropy",
        engine="matrix-free",
    ),
    "ket of one parity": Case("full ket", UNEQUAL | PARITY),
    "ket of one parity, matrix-free": Case("full ket", UNEQUAL | PARITY, engine="matrix-free"),
    "density with a parity": Case("full density matrix", UNEQUAL | PARITY | LOSSY | WEAK),
    "kets of a mixed start": Case("full kets", UNEQUAL | WARM, engine="matrix-free"),
    "full density": Case("full density matrix", UNEQUAL | NOISY),
    "matrix-free density": Case("full density matrix", UNEQUAL | NOISY, engine="matrix-free"),
    "low rank": Case("full low rank", UNEQUAL | {"parts.a.decay": 0.02}, engine="low rank"),
    "ket in a sector": Case("full ket in the sector", UNEQUAL | CONSERVING),
    "ket in sectors": Case(
        "full ket in the sectors", UNEQUAL | CONSERVING | {"parts.a.start": {"ket": [0.6, 0.8]}}
    ),
    "density in sectors": Case("symmetric density matrix in the sectors", CONSERVING | LOSSY),
    "fresh charger": Case("symmetric density matrix", {"parts.a.fresh": True, "time.repeat": 2}),
    "transmon": Case(
        "full density matrix",
        ONE_CELL
        | {"parts.s.kind": "transmon", "parts.s.anharmonicity": -0.05, "parts.s.decay": 0.1}
        | {"controls.u.strength": 0.15},
        "capacity",
        levels=12,
    ),
    "hierarchy": Case("symmetric density matrix with a hierarchy", ONE_CELL | BATH),
    "gaussian": Case(
        "gaussian", ONE_CELL | BOSONS | SQUEEZED | TARGET | {"parts.s.decay": 0.3}, "capacity", 14
    ),
    "gaussian, like cells": Case(
        "gaussian", TWO_MODES | TARGET, OF_SEVERAL_MODES, 10, gaussian_unitaries=True
    ),
    "moments": Case(
        "moments",
        TWO_MODES | TARGET | {"parts.s.dephasing": 0.2, "method.representation": "moments"},
        f"{OF_SEVERAL_MODES} fidelity entropy energy_variance",
        levels=10,
        gaussian_unitaries=True,
    ),
    "cumulants": Case(
        "cumulants",
        {"parts.a.count": 3, "parts.s.count": 1, "method.representation": "cumulants"} | LOSSY,
        f"{OF_SEVERAL_MODES} fidelity entropy energy_variance",
        engine="polynomial",
    ),
    "gaussian with memory": Case(
        "gaussian with memory", ONE_CELL | BOSONS | SQUEEZED | TARGET | BATH, "capacity", 10
    ),
}


@contextmanager
def with_its_engine(case):
    """Small problems would all get a stored generator, so the other engines are forced."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        limit = 10**6 if case.engine == "stored" else 0
        for name in ("_STORED_KET", "_STORED_DENSITY", "_STORED_IF_CONSERVED"):
            monkeypatch.setattr(sizes, name, limit)
        if case.engine == "matrix-free":
            monkeypatch.setattr(kets, "_DIRECT_UP_TO", 0)
        if case.engine == "low rank":
            monkeypatch.setattr(reach.Reach, "is_slow", lambda _, model: not model.cutoffs.rank)
            monkeypatch.setattr(
                reach, "propagation_seconds", lambda model, _: 1 if model.cutoffs.rank else 100
            )
        sizes.size_of.cache_clear()
        yield case
        sizes.size_of.cache_clear()


def problem_and_pulse(case):
    problem = ep.Problem(**QUBITS).replace(case.changes)
    return problem, random_pulse(problem, STEPS, even=True)
