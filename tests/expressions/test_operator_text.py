"""Operators and formulas are parsed within limits, and a fault is pointed at."""

import contextlib

import numpy as np
import pytest

import ergopulse as ep

BASE = ep.Problem(
    parts={
        "a": {"kind": "oscillator", "levels": 3},
        "s": {"count": 3, "battery": True},
        "q": {"kind": "qudit", "energies": [0, 1, 2.1], "count": 2},
    },
    time={"duration": 1, "steps": 3},
)


@pytest.mark.parametrize(
    ("text", "message", "marked"),
    [
        ("n(a) + dag(a) * s", "is not Hermitian", "a) * s"),
        ("x(a) + 1j * z(s[0])", "is not Hermitian", "z(s[0])"),
        ("x(a) * x(ss)", "no part called 'ss'; did you mean 's'", "ss)"),
        ("n(s[3])", "a member of s, from 0 to 2", "3])"),
        ("n(s[-1])", "expected a member of s, from 0 to 2, got -1", "-1"),
        ("n(s[j])", 'the index j needs over = "each"', "j])"),
        ("level(q, 3, 0) + h.c.", "a level of q, from 0 to 2", "3, 0"),
        ("z(a)", "z is for qubits", "z(a)"),
        ("x(a) + sigmax(s)", "unknown function 'sigmax'", "sigmax"),
        ("s(0)", r"a member is written s\[0\]", "s(0)"),
        ("x(a + s)", "expected a part", "a + s"),
        ("sqrt(n(a))", "takes a number", "sqrt"),
        ("1 / n(a)", "can only divide by a number", "n(a)"),
        ("n(a) / (1 - 1)", "divides by zero", "1 - 1"),
        ("n(a) ^ 0.5", "a whole number", "0.5"),
        ("x(a) x(s)", r"products need a \*", "x(s)"),
        ("(x(a)", r"expected '\)'", ""),
        ("n(a) + 9^9^9", "not a finite number", "9^9^9"),
        ("__import__('os')", "unexpected", "'os"),
        ("(" * 40 + "a" + ")" * 40, "nested more than 30 deep", "(((("),
        ("(a + s + q)^9", "more than 10,000 products", "(a + s"),
        ("n(a)^20 * n(a)^20", "more than 32 operators", "n(a)^20"),
    ],
)
def test_a_fault_is_pointed_at(text, message, marked):
    with pytest.raises(ep.InputError, match=rf"^terms\.t\.operator: .*{message}") as caught:
        BASE.replace({"terms.t.operator": text})
    *_, line, mark = str(caught.value).split("\n")
    assert line[mark.index("^") :].startswith(marked)


TERM = {"operator": "n(s[j]) * n(s[k])", "over": "ring"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terms.t.operator": "n(a)+" * 2001}, "at most 10000 characters"),
        ({"terms.t": TERM | {"strength": [1, 2]}}, "t.strength: .* each of the 3 pairs, got 2"),
        ({"terms.t": TERM | {"over": [[0, 1], [1, 0]]}}, "t.over: expected each pair once"),
        ({"terms.t": TERM | {"over": "each"}}, "the index k needs over"),
        ({"terms.t": {"operator": "n(s)", "over": "each"}}, "no part has that index"),
        ({"terms.t": {"operator": "n(s)", "strength": [1, 2, 3]}}, "needs `over`"),
        ({"terms.t": {"operator": "n(s[j]) * n(q[j])", "over": "each"}}, "differ in their number"),
        ({"terms.t": {"operator": "n(a) * n(s)", "stored": True}}, "t.stored: no product"),
        ({"terms.t": TERM | {"stored": True, "shape": "t"}}, "changes in time cannot be stored"),
        ({"terms.t": TERM | {"shape": "sin(w*t)"}}, "t.shape: unknown name 'w'"),
        ({"terms.t": TERM | {"shape": "sqrt(t - 0.5)"}}, "t.shape: .* not finite at t = 0.1666"),
        ({"terms.t": TERM | {"shape": "1j * t"}}, "t.shape: expected real values"),
        ({"terms.t": TERM, "parts.s.count": 5000}, "5,000 members one by one"),
        ({"terms.t": TERM | {"strength": "1 MHz"}}, "parts.a.frequency: is a bare number"),
        ({"parts.s.battery": [3]}, "s.battery: expected members from 0 to 2"),
        ({"parts.s.battery": False}, "battery: is required"),
        ({"parts.s.decay": [0.1, 0.2]}, "s.decay: expected one value for each of the 3"),
        ({"parts.q.energies": [0, 2, 1]}, "q.energies: expected them from the lowest up"),
        ({"parts.s.energies": [0, 1]}, 's.energies: is required for kind = "qudit"'),
        ({"parts.pi.count": 1}, "parts.pi: expected a name"),
        ({"parts": {"s": {"battery": True}, "<b>": {}}}, "expected a name of letters"),
        ({"parts.charger.count": 1, "charger.decay": 0}, "parts.charger: is given twice"),
        ({"controls.drive.strength": 1}, "drive.on: is required, as there is no charger"),
        ({"controls.u": {"kind": "drive", "on": "s[3]"}}, "u.on: expected a member of s"),
        ({"controls.u": {"kind": "coupling", "on": "a"}}, "no term joins a"),
        ({"controls.u": {"operator": "x(a)", "kind": "drive"}}, "u.kind: give either"),
        ({"controls.u": {"operator": "x(a) - x(a)"}}, "u.operator: is zero"),
        ({"controls.t": {"operator": "x(a)"}}, "controls.t: expected a name"),
        ({"controls.u": {"operator": "x(a)", "range": [1, 0]}}, "u.range: expected .low, high."),
        ({"controls.u": {"operator": "x(a)", "range": [0, 1], "max_amplitude": 1}}, "give either"),
        ({"controls.u": {"operator": "x(a)", "range": [0, 1], "frame": "rotating"}}, "no range"),
        (
            {"controls.u": {"operator": "x(a)", "frame": "rotating"}, "terms.t.operator": "x(s)"},
            "terms.t.operator: changes the number of excitations",
        ),
        ({"goal.after_hold": True}, "needs a time.hold"),
        ({"goal": {"minimize": "energy", "at_least": 1}}, "give goal.at_most"),
    ],
)
def test_a_fault_in_a_network_is_named(changes, message):
    with pytest.raises(ep.InputError, match=message):
        BASE.replace(changes)


PIECES = [
    *"asqjk0123()[],+-*/^. ",
    *["dag(", "n(", "x(", "y(", "z(", "level(", "sqrt(", "exp(", "h.c.", "1j", "1e300", "1e-300"],
    *["s[j]", "s[k]", "s[0]", "pi", "t", "tau", "**", "é", "\0", "١", "²", " + h.c.", "9^9"],
]


def grown(random, depth):
    """A well-formed expression, so that the fuzzing gets past the grammar."""
    if not depth or random.random() < 0.2:
        leaves = [
            "a",
            "s",
            "q[1]",
            "s[j]",
            "z(s[k])",
            "level(a,0,0)",
            "y(q)",
            "0",
            "2.5j",
            "1e29",
            "t",
        ]
        return random.choice(leaves)
    left, right = grown(random, depth - 1), grown(random, depth - 1)
    forms = [
        "({} + {})",
        "{} * {}",
        "{} / {}",
        "({})^{}",
        "({} - h.c.)",
        "dag({})",
        "cosh({})",
        "({})^2",
    ]
    return random.choice(forms).format(left, right)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_text_gives_a_problem_or_an_input_error(seed):
    random, accepted = np.random.default_rng(seed), 0
    for _ in range(600):
        text = (
            "".join(random.choice(PIECES, random.integers(0, 12))) if seed % 2 else grown(random, 3)
        )
        over = [None, "each", "all", "ring"][random.integers(4)]
        changes = [
            {"terms.t": {"operator": f"{text} + h.c.", "over": over, "stored": True}},
            {"jumps.l": {"operator": text, "over": over}},
            {"controls.u": {"operator": "x(a)", "guess": text}},
        ][random.integers(3)]
        with contextlib.suppress(ep.InputError):
            accepted += bool(BASE.replace(changes))
    assert 0 < accepted < 600
