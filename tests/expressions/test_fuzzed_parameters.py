"""Any text, in any key of a problem with parameters, gives a problem or an `InputError`."""

import contextlib
import os

import numpy as np
import pytest

import ergopulse as ep

CASES = int(os.environ.get("ERGOPULSE_CASES", "4"))
SHARED = {"N": 3, "J": 0.5, "K": 2, "zero": 0, "list": [1, 2, "J"], "c": "1j"}
BARE = {
    "parameters": SHARED | {"w": 1, "wait": 2},
    "parts": {"a": {"kind": "oscillator", "levels": 3}, "s": {"count": "N", "battery": True}},
    "time": {"duration": 1, "steps": 3},
}
LAB = {
    "parameters": SHARED | {"w": "5 GHz", "wait": "2 ns"},
    "parts": {name: part | {"frequency": "w"} for name, part in BARE["parts"].items()},
    "time": {"duration": "wait", "steps": 3},
}
NUMBERS = ["N", "J", "K", "w", "wait", "zero", "list", "c", "j", "k", "t", "g", "pi", "p", "0", "2"]
NUMBERS += [
    "-1",
    "0.5",
    "1e30",
    "1e-300",
    "2j",
    "2J",
    "3 MHz",
    "1 K",
    "1/us",
    "2 s",
    "N ns",
    "list[j]",
]
OPERATORS = ["a", "x(a)", "s[j]", "sz(s[k])", "s[{}]", "z(s[{}])", "level(a, {}, 0)"]
FORMS = ["({} + {})", "{} * {}", "{} / {}", "{} % {}", "({})^{}", "-{}", "list[{}]", "{} {}"]
FORMS += [f"{name}({{}})" for name in ("sqrt", "exp", "floor", "tan", "abs", "log", "step", "dag")]
MEMBER_KEYS = ["frequency", "t1", "temperature", "count", "battery"]
PIECES = [*"()[],+-*/%^. 019", *NUMBERS, "s[", "floor(", "h.c.", "é", "\0", "١", "GHz", "rad/"]


def grown(random, depth, operators=False):
    if depth and random.random() < 0.7:
        return random.choice(FORMS).format(*(grown(random, depth - 1, operators) for _ in range(2)))
    if operators and random.random() < 0.6:
        return random.choice(OPERATORS).format(grown(random, 1))
    return str(random.choice(NUMBERS))


def changes(random):
    def text(operators=False):
        if random.random() < 0.15:
            return "".join(random.choice(PIECES, random.integers(0, 8)))
        return grown(random, random.integers(3), operators)

    over = {"over": [None, "each", "all", "ring", [[0, "K"]]][random.integers(5)]}
    pair = {"operator": "sz(s[j]) * sz(s[k])", "over": "chain"}
    law = str(random.choice(["normal", "uniform"]))
    choices = [
        {"parameters.p": text(), "parts.s.decay": "p"},
        {"parameters.p": [text(), text(), 1], "parts.s.frequency": "p"},
        {
            "parameters.p": {law: [text(), text()], "count": "N"},
            "parts.s.n_bath": "p",
            "method.samples": 2,
        },
        {"parameters.p": {law: [0, 1], "count": text()}, "method.samples": 2},
        {"parameters.J": text(), "robust": {"parameters.K": [text()]}},
        {f"parts.s.{random.choice(MEMBER_KEYS)}": text()},
        {
            "parts.a.start": {
                str(random.choice(["fock", "coherent", "squeezed", "dicke", "gibbs"])): text()
            }
        },
        {"parts.s.start": {"ket": [text(), text()]}},
        {f"time.{random.choice(['duration', 'hold', 'ramp'])}": text()},
        {"terms.x": pair | {"strength": text()}},
        {"terms.x": {"operator": f"{text(True)} + h.c.", "strength": "w", "stored": True, **over}},
        {"terms.x": {"operator": "x(a)", "strength": "w", "shape": text()}},
        {"jumps.x": {"operator": text(True), "rate": text(), **over}},
        {"controls.x": {"kind": "drive", "on": text(True), "strength": text()}},
        {
            "controls.x": {
                "operator": "x(a)",
                "strength": "w",
                str(random.choice(["guess", "filter", "range"])): text(),
            }
        },
        {"observables.x": text(True)},
    ]
    return choices[random.integers(len(choices))]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES))
def test_any_text_gives_a_problem_or_an_input_error(seed):
    random, accepted = np.random.default_rng(seed), 0
    base = ep.Problem(**(LAB if seed % 2 else BARE))
    for _ in range(250):
        with contextlib.suppress(ep.InputError):
            problem = base.replace(changes(random))
            accepted += 1
    assert 0 < accepted < 250
    assert ep.Problem(**problem.to_dict()) == problem
