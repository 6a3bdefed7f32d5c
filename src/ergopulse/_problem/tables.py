"""The tables of a problem file, one class each. docs/problem-file.md describes every key."""

from typing import Annotated, Any

from ergopulse import _limits
from ergopulse._problem import fields
from ergopulse._problem.fields import State, check, each_cell, number, quantity, whole, word
from ergopulse._problem.table import Table
from ergopulse._pulse import Pulse

FIGURES = ("fidelity", "energy", "ergotropy", "cell_ergotropy", "collective_ergotropy")

Quantity = float | str
_positive_frequency = quantity("frequency", "positive")
_signed_frequency = quantity("frequency", "any")
_Rate = Annotated[Quantity | None, check(quantity("rate", "not negative"), optional=True)]
_Span = Annotated[Quantity | None, check(quantity("time", "positive"), optional=True)]
_Frequency = Annotated[Quantity | None, check(_positive_frequency, optional=True)]
_Positive = Annotated[float | None, check(number("positive"), optional=True)]
_NotNegative = Annotated[float | None, check(number("not negative"), optional=True)]
_Flag = Annotated[bool, check(fields.flag)]


class Site(Table):
    """The keys that a charger and a cell share."""

    kind: Annotated[str, check(word("qubit", "oscillator", "transmon"))] = "qubit"
    decay: _Rate = None
    n_bath: _NotNegative = None
    temperature: Annotated[
        Quantity | None, check(quantity("temperature", "not negative"), optional=True)
    ] = None
    dephasing: _Rate = None
    t1: _Span = None
    t2: _Span = None
    anharmonicity: Annotated[Quantity | None, check(_signed_frequency, optional=True)] = None
    levels: Annotated[int | None, check(whole(2, _limits.LEVELS), optional=True)] = None
    start: Annotated[State, check(fields.state)] = State("ground")


class Charger(Site):
    """The driven system, with its bath.

    >>> Charger(kind="qubit", decay=0.05).frequency
    1.0
    """

    frequency: Annotated[Quantity, check(_positive_frequency)] = 1.0


class Battery(Site):
    """The cells, each coupled to the charger by g (A†B + AB†)."""

    frequency: Annotated[Quantity | tuple[Quantity, ...], check(each_cell(_positive_frequency))] = (
        1.0
    )
    cells: Annotated[int, check(whole(1, _limits.CELLS))] = 1
    coupling: Annotated[Quantity | tuple[Quantity, ...], check(each_cell(_signed_frequency))]
    counter_rotating: _Flag = False
    links: Annotated[str | tuple[tuple[int, int], ...], check(fields.links)] = "none"
    link_coupling: Annotated[Quantity | None, check(_signed_frequency, optional=True)] = None
    count_links: _Flag = False


class Time(Table):
    """The duration, its grid and ramp, and the hold that follows."""

    duration: Annotated[Quantity, check(fields.duration)]
    steps: Annotated[int | None, check(whole(1, _limits.STEPS), optional=True)] = None
    ramp: Annotated[float, check(number("not negative", most=0.5))] = 0.005
    hold: Annotated[Quantity, check(fields.duration_or_zero)] = 0.0
    optimize: Annotated[str, check(word("none", "shortest", "power"))] = "none"


class Control(Table):
    """One control ε(t): how strongly it acts, where the search starts, and its limits."""

    strength: Annotated[Quantity, check(_signed_frequency)] = 1.0
    guess: Annotated[
        float | str | Pulse | tuple[Any, ...] | None, check(fields.guess, optional=True)
    ] = None
    max_amplitude: _Positive = None
    bandwidth: _Frequency = None
    frame: Annotated[str, check(word("lab", "rotating"))] = "lab"
    carrier: _Frequency = None


class Goal(Table):
    """What to maximise, and either the most to spend or the least to reach."""

    maximize: Annotated[str | None, check(word(*FIGURES), optional=True)] = None
    target: Annotated[State | None, check(fields.coherent_state, optional=True)] = None
    budget: _Span = None
    at_least: _Positive = None


class Method(Table):
    """The optimiser and its settings. The file's `lambda` is `lambda_` in Python."""

    name: Annotated[str, check(word("auto", "krotov", "grape", "exact"))] = "auto"
    lambda_: _Positive = None
    scout_lambda: _Positive = None
    penalty: _NotNegative = None
    iterations: Annotated[int | None, check(whole(0, _limits.ITERATIONS), optional=True)] = None
    tolerance: Annotated[float | None, check(number("not negative", most=1), optional=True)] = None
    starts: Annotated[int | None, check(whole(1, _limits.STARTS), optional=True)] = None
    seed: Annotated[int, check(whole(0, 2**32 - 1))] = 0
    representation: Annotated[
        str, check(word("auto", "gaussian", "symmetric", "blocks", "full"))
    ] = "auto"
