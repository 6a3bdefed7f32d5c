"""Strengths, rates, operators and indices that depend on j and k."""

import re

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._network.groups import split
from ergopulse._problem.problem import resolve
from ergopulse._representations.factory import kind_of

HOP = "dag(s[j]) * s[k] + h.c."


def spins(count, table="terms", **keys):
    parameters = {"N": count, "J": 0.5, "phi": 0.3, "list": [0.1, 0.2, 0.3]}
    parts = {"s": {"count": "N", "battery": True}, "c": {"count": 2}}
    return ep.Problem(
        parameters=parameters, parts=parts, time={"duration": 2}, **{table: {"x": keys}}
    )


def operators(problem):
    network = split(resolve(problem).network)
    own = [jump for group in network.groups for jump in group.site.jumps]
    return [
        {str(k): v for k, v in dict(getattr(o, "strings", o)).items()}
        for o in (*network.operators, *own)
    ]


@pytest.mark.parametrize(
    ("table", "formula", "written_out"),
    [
        (
            "terms",
            {"operator": HOP, "over": "all", "strength": "J/abs(j-k)^2"},
            {"operator": HOP, "over": "all", "strength": [0.5, 0.125, 0.5 / 9, 0.5, 0.125, 0.5]},
        ),
        (
            "terms",
            {"operator": HOP, "over": "chain", "strength": "list[j]"},
            {"operator": HOP, "over": "chain", "strength": [0.1, 0.2, 0.3]},
        ),
        (
            "terms",
            {"operator": "exp(1j*phi*j) * dag(s[j]) * s[k] + h.c.", "over": "chain"},
            {
                "operator": "dag(s[0])*s[1] + exp(0.3j)*dag(s[1])*s[2] "
                "+ exp(0.6j)*dag(s[2])*s[3] + h.c."
            },
        ),
        (
            "terms",
            {"operator": "z(s[j]) * z(s[(j+2) % N])", "over": "each"},
            {"operator": "2*z(s[0])*z(s[2]) + 2*z(s[1])*z(s[3])"},
        ),
        (
            "terms",
            {"operator": "list[j] * z(s[j]) * x(s[j+1])", "over": "each"},
            {"operator": "z(s[j])*x(s[k])", "over": "chain", "strength": "list"},
        ),
        (
            "terms",
            {"operator": "z(s[j-1]) * x(s[j])", "over": "each", "strength": "list"},
            {"operator": "z(s[j])*x(s[k])", "over": "chain", "strength": "list"},
        ),
        (
            "terms",
            {"operator": "x(s[j]) * x(c[floor(j/2)])", "over": "each"},
            {"operator": "(x(s[0]) + x(s[1]))*x(c[0]) + (x(s[2]) + x(s[3]))*x(c[1])"},
        ),
        (
            "jumps",
            {"operator": "s[j]", "over": "each", "rate": "j/10"},
            {"operator": "s[j]", "over": "each", "rate": [0, 0.1, 0.2, 0.3]},
        ),
        (
            "jumps",
            {"operator": "s[j] - s[j+1]", "over": "each", "rate": "J"},
            {"operator": "s[j] - s[k]", "over": "chain", "rate": 0.5},
        ),
        (
            "controls",
            {"operator": "(-1)^j * x(s[j])", "over": "each"},
            {"operator": "x(s[j])", "over": "each", "strength": [1, -1, 1, -1]},
        ),
        (
            "controls",
            {"kind": "drive", "on": "s", "strength": "j + 1"},
            {"kind": "drive", "on": "s", "strength": [1, 2, 3, 4]},
        ),
    ],
)
def test_a_formula_is_its_sum_written_out(table, formula, written_out):
    ours, theirs = (operators(spins(4, table, **keys)) for keys in (formula, written_out))
    assert ours == [pytest.approx(operator, abs=1e-15) for operator in theirs]


@pytest.mark.parametrize(
    ("keys", "count", "permutations"),
    [
        ({"operator": HOP, "over": "all", "strength": "J/abs(j-k)^0"}, 12, 1),
        ({"operator": "cos(2*pi*j) * x(s[j]) + sin(pi*j) * y(s[j])", "over": "each"}, 12, 1),
        ({"operator": HOP, "over": "all", "strength": "J/abs(N/pi*sin(pi*(j-k)/N))^3"}, 1, 24),
        ({"operator": "z(s[j]) * z(s[(j+1) % N])", "over": "each"}, 1, 24),
        ({"operator": "exp(1j*phi) * dag(s[j]) * s[(j+1) % N] + h.c.", "over": "each"}, 1, 12),
        ({"operator": "exp(1j*pi*j) * dag(s[j]) * s[k] + h.c.", "over": "ring"}, 1, 12),
        ({"operator": HOP, "over": "all", "strength": "J/abs(j-k)"}, 1, 2),
    ],
)
def test_a_formula_loses_no_symmetry(keys, count, permutations):
    reduction = kind_of(resolve(spins(12, **keys)).dynamics).reduction
    assert (reduction.network.groups[0].count, reduction.symmetry.order) == (count, permutations)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (
            "terms",
            {"operator": "z(s)", "strength": "J*j"},
            'terms.x.strength: the index j needs over = "each", at character 3',
        ),
        (
            "terms",
            {"operator": "z(s[j])", "over": "each", "strength": "k"},
            "the index k needs over",
        ),
        ("terms", {"operator": "j*z(s)", "over": "each"}, "no part has that index"),
        (
            "terms",
            {"operator": "z(q[j])", "over": "each"},
            "there is no part or parameter called 'q'",
        ),
        (
            "terms",
            {"operator": "z(s[j/2])", "over": "each"},
            "expected a whole number as a member of s, got 0.5",
        ),
        ("terms", {"operator": "z(s[N])"}, "expected a member of s, from 0 to 3, got 4"),
        ("terms", {"operator": "z(s[j])", "over": "each", "strength": "list[j]"}, "no entry 3"),
        ("terms", {"operator": "z(s[j])", "over": "each", "strength": "1/j"}, "divides by zero"),
        (
            "terms",
            {"operator": "z(s[j])", "over": "each", "strength": "log(j)"},
            "at j = 0: expected a finite",
        ),
        (
            "terms",
            {"operator": HOP, "over": "ring", "strength": "exp(1j*j)"},
            "a phase goes into the operator",
        ),
        ("terms", {"operator": "exp(1j*j) * z(s[j])", "over": "each"}, "is not Hermitian"),
        (
            "terms",
            {"operator": "z(s[j+1])", "over": "each", "strength": [1, 2, 3, 4]},
            "each of the 3 members whose indices lie within",
        ),
        (
            "jumps",
            {"operator": "s[j]", "over": "each", "rate": "1 - j"},
            "jumps.x.rate: at j = 2: expected zero or a positive",
        ),
    ],
)
def test_a_fault_is_named_at_its_place(table, keys, message):
    with pytest.raises(ep.InputError, match=re.escape(message)):
        spins(4, table, **keys)


def test_a_term_whose_every_j_is_skipped_is_noted():
    result = ep.simulate(spins(2, operator="x(s[j]) * x(s[j+2])", over="each"))
    assert result.energy == 0
    assert "terms.x has no effect with no member to run over." in result.notes


@pytest.mark.parametrize(
    ("formula", "area"),
    [("t % 0.7", 0.67), ("floor(t/0.7)", 1.9), ("tan(t/2)", -2 * np.log(np.cos(1)))],
)
def test_the_jumps_of_a_formula_in_time_are_followed(formula, area):
    shaped = {"x": {"operator": "x(q)", "shape": formula}}
    parts = {"q": {"battery": True, "picture": "interaction"}}
    result = ep.simulate(ep.Problem(parts=parts, terms=shaped, time={"duration": 2}))
    assert result.energy == pytest.approx(np.sin(area) ** 2, abs=1e-10)
