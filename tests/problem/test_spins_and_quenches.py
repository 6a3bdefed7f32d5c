"""Spins, members with no frequency, terms that are only stored, and observables, against QuTiP."""

import pytest
import qutip

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("brief_rival")

TIGHT = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**5}


def alone(part, terms, duration=2, **tables):
    parts = {"s": {"battery": True, **part}}
    return ep.Problem(parts=parts, terms=terms, time={"duration": duration}, **tables)


@pytest.mark.parametrize("spin", [0.5, 1, 2.5])
def test_a_spin_with_its_own_bath(spin):
    part = {"kind": "spin", "spin": spin, "decay": 0.1, "n_bath": 0.2, "dephasing": 0.05}
    terms = {"x": {"operator": "0.15*sx(s) + 0.01*(sy(s)*sz(s) + h.c.)"}}
    result = ep.simulate(alone(part, terms, observables={a: f"s{a}(s)" for a in "xyz"}))
    x, y, z = qutip.jmat(spin)
    lower = qutip.jmat(spin, "-")
    jumps = [0.12**0.5 * lower, 0.02**0.5 * lower.dag(), 0.05**0.5 * z]
    hamiltonian, start = z + 0.15 * x + 0.01 * (y * z + z * y), qutip.spin_state(spin, -spin)
    state = qutip.mesolve(hamiltonian, start, [0, 2], jumps, options=TIGHT).final_state
    assert list(result.observables.values()) == pytest.approx(
        qutip.expect([x, y, z], state), abs=1e-8
    )
    assert result.ergotropy == pytest.approx(ep.ergotropy(state, z), abs=1e-8)


def test_a_spin_is_the_dicke_ladder_of_twice_as_many_qubits():
    terms = {"x": {"operator": "0.7*sx(s) + 0.3*sy(s)^2"}}
    spin, qubits = (
        ep.simulate(alone(part, terms)) for part in ({"kind": "spin", "spin": 2}, {"count": 4})
    )
    assert (spin.energy, spin.ergotropy) == pytest.approx(
        (qubits.energy, qubits.collective_ergotropy)
    )


def test_a_quench_of_a_chain_with_no_frequency():
    chain = {
        "operator": "x(s[j])*x(s[k]) + 0.4*(z(s[j]) + z(s[k]))",
        "over": "chain",
        "stored": "only",
    }
    part = {"count": 3, "frequency": 0, "start": "lowest", "decay": 0.1}
    problem = alone(part, {"chain": chain, "field": {"operator": "y(s)"}}, 0.7)
    result = ep.simulate(problem.replace({"time.hold": 1}))

    def on(operator, place):
        return qutip.expand_operator(operator, [2] * 3, place)

    lower = [on(qutip.destroy(2), j) for j in range(3)]
    x, z = [b + b.dag() for b in lower], [2 * b.dag() * b - 1 for b in lower]
    stored = sum(x[j] * x[j + 1] + 0.4 * (z[j] + z[j + 1]) for j in range(2))
    field, jumps = sum(1j * (b - b.dag()) for b in lower), [0.1**0.5 * b for b in lower]
    lowest, start = stored.groundstate()
    charged = qutip.mesolve(field, start, [0, 0.7], jumps, options=TIGHT).final_state
    held = qutip.mesolve(field + stored, charged, [0, 1], jumps, options=TIGHT).final_state
    energies = qutip.expect(stored, [charged, held]) - lowest
    assert [result.energy, result.after_hold.energy] == pytest.approx(energies, abs=1e-8)
    assert result.ergotropy == pytest.approx(ep.ergotropy(charged, stored), abs=1e-8)
    assert result.work_in == pytest.approx(result.energy, abs=1e-8)
    assert (
        "The battery's members have no frequency, so energies are in the units of the strengths."
        in result.notes
    )


@pytest.mark.parametrize("kind", ["qubit", "oscillator"])
def test_a_charger_with_no_frequency_under_a_drive(kind):
    """The same as a charger whose energy the interaction picture leaves out."""
    tables = {"battery": {"kind": kind, "coupling": 0.3}, "time": {"duration": 3, "steps": 30}}
    tables |= {"controls": {"drive": {"strength": 0.5, "baseline": 1}}, "goal": {"budget": 1}}
    none, hidden = (
        ep.optimize(ep.Problem(charger={"kind": kind, **keys}, method={"starts": 2}, **tables))
        for keys in ({"frequency": 0}, {"picture": "interaction"})
    )
    assert none.baseline.ergotropy == pytest.approx(hidden.baseline.ergotropy, abs=1e-9)
    assert none.ergotropy == pytest.approx(hidden.ergotropy, rel=1e-5)


@pytest.mark.parametrize("links", ["none", "ring"])
def test_an_observable_on_single_members_breaks_no_symmetry(links):
    battery = {
        "cells": 5,
        "coupling": 0.3,
        "links": links,
        "link_coupling": 0.2 * (links != "none"),
    }
    plain = ep.Problem(charger={"start": "excited"}, battery=battery, time={"duration": 2})
    pairs = {
        "near": "x(battery[0])*x(battery[1])",
        "far": "x(battery[0])*x(battery[2]) + n(battery[3])",
    }
    watched = plain.replace({"observables": pairs})
    reduced, full = (
        ep.simulate(watched),
        ep.simulate(watched.replace({"method.representation": "full"})),
    )
    assert reduced.dimension == ep.simulate(plain).dimension < full.dimension
    assert dict(reduced.observables) == pytest.approx(dict(full.observables), abs=1e-10)


@pytest.mark.parametrize(
    ("part", "tables", "message"),
    [
        ({"kind": "spin"}, {}, 'parts.s.spin: is required for kind = "spin"'),
        ({"kind": "spin", "spin": 0.7}, {}, "expected a multiple of 1/2"),
        ({"kind": "spin", "spin": 1, "t1": 5}, {}, "parts.s.t1: the levels of a spin"),
        (
            {"kind": "oscillator"},
            {"terms": {"x": {"operator": "sx(s)"}}},
            "sx is for spins and qubits",
        ),
        ({"frequency": 0}, {}, "parts.s.frequency: is zero and no term is stored"),
        ({"frequency": 0, "temperature": 1}, {}, "parts.s.temperature: at a frequency of zero"),
        ({}, {"observables": {"b": "s"}}, "observables.b: is not Hermitian"),
        (
            {},
            {"observables": {"x": "x(s)"}, "controls": {"drive": {"frame": "rotating"}}},
            "observables.x: changes the number",
        ),
        (
            {},
            {"parts.c": {}, "terms.x": {"operator": "z(s) + z(c)", "stored": "only"}},
            'with "only", every product',
        ),
        (
            {},
            {"parts.c": {"frequency": 0}, "controls.drive": {"on": "c", "frame": "rotating"}},
            "controls.drive.frame: needs a carrier",
        ),
    ],
)
def test_a_fault_is_named(part, tables, message):
    with pytest.raises(ep.InputError, match=message):
        alone(part, {}).replace(tables)


def test_an_oscillator_battery_with_no_gap_is_refused():
    parts = {
        "a": {"kind": "oscillator", "frequency": 0, "battery": True},
        "b": {"kind": "oscillator", "battery": True},
    }
    with pytest.raises(ep.InputError, match=r"parts\.a\.frequency: is zero"):
        ep.Problem(parts=parts, time={"duration": 1})
