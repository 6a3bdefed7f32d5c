"""The text of `describe`: a problem's operators as written and as expanded, and its size."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import zip_longest

import numpy as np

from ergopulse._analysis.forecast import forecast
from ergopulse._display.written_operators import written_operators
from ergopulse._expressions.arithmetic import Formula
from ergopulse._network import site_operators
from ergopulse._network.network import Network, Site, State
from ergopulse._network.operator_text import (
    Notation,
    members_of,
    number,
    operator_lines,
    site_operator_text,
)
from ergopulse._optimization.estimate import optimisation_seconds
from ergopulse._optimization.planning.plan import make_plan
from ergopulse._optimization.planning.refusals import require_measures
from ergopulse._optimization.progress.forecast import range_in_words
from ergopulse._problem.display_units import display_of
from ergopulse._problem.lab_notation import LabNotation
from ergopulse._problem.problem import Problem, notation_of, resolve
from ergopulse._problem.values import units
from ergopulse._pulses.filters import LowPass, StepResponse
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.bath_fits import most_exponentials
from ergopulse._representations.common.cost import format_count
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._setup.setup import Channel, Setup, Signal
from ergopulse._setup.validity import validity_warnings
from ergopulse._simulation.simulator import TruncatedModel

_MOST_LINES, _MOST_ENTRIES = 40, 8
_VARIES = ", with its rate times its shape or control"


def description(problem: Problem, *, with_time_estimate: bool = True) -> str:
    require_measures(setup := resolve(problem))
    network = setup.network
    lab = notation_of(problem)
    notation, unit = Notation(lab.frequency), f", as {lab.hamiltonian}" * (lab.hamiltonian != "H")
    written = problem.to_dict().get("parameters", {})
    parameters = [f"{name} = {_parameter(written[name], v, lab)}" for name, v in setup.parameters]
    free = [f"{name} in {_value(problem.parameters[name].range)}" for name in setup.free]
    verb = "maximise" if setup.sign > 0 else "minimise"
    sections = {
        "Parameters, at their nominal values": parameters,
        "Free, for a search to choose": free,
        "Goal": [f"{verb} {setup.goal.text}"] if setup.goal else [],
        "Ensemble": list(_ensemble(setup)),
        "Members": list(_members(network, lab)),
        "Terms, jumps and controls as written": list(written_operators(problem)),
        f"Hamiltonian{unit}": list(_hamiltonian(setup, notation)),
        **dict(_controls(setup, lab)),
        "Jumps": list(_jumps(network, lab)) or ["none"],
        "Baths": list(_baths(setup, lab)),
        f"Battery's energy{unit}, reported from its lowest level in quanta of "
        f"{lab.frequency_text(network.quantum)}": operator_lines(network, network.stored, notation),
        "Time": [_time(problem, setup), *_stages(problem, setup)],
        "Representation": list(_representation(TruncatedModel.first(setup))),
        "Time needed, as a rough guess": [*_effort(problem, setup)] if with_time_estimate else [],
        "Warnings": validity_warnings(setup, setup.even_duration / setup.steps, 8),
    }
    return "\n".join(_section(title, lines) for title, lines in sections.items() if lines)


def _section(title: str, lines: list[str]) -> str:
    if len(lines) > _MOST_LINES:
        lines = [*lines[:_MOST_LINES], f"... and {len(lines) - _MOST_LINES} more"]
    return "\n  ".join([f"{title}:", *lines])


def _value(value: object) -> str:
    if isinstance(value, list | tuple):
        more = ", ..." if len(value) > _MOST_ENTRIES else ""
        return f"[{', '.join(map(_value, value[:_MOST_ENTRIES]))}{more}]"
    return number(value) if isinstance(value, float | complex) else str(value)


def _parameter(written: object, value: object, lab: LabNotation) -> str:
    """A quantity that was given as such is shown as it was written."""
    if units.split(written):
        return str(written)
    if (quantity := units.split(value)) and quantity[1] in ("ns", "rad/ns"):
        return (lab.time_text if quantity[1] == "ns" else lab.frequency_text)(quantity[0])
    return _value(value)


def _ensemble(setup: Setup) -> Iterator[str]:
    sets = len(setup.ensemble) // (setup.draws or 1)
    if setup.draws:
        each = f" for each of {sets} sets of values in [robust]" if sets > 1 else ""
        yield f"{setup.draws} draws of the random parameters{each}"
    elif sets:
        yield f"{sets} sets of values in [robust]"


def _members(network: Network, lab: LabNotation) -> Iterator[str]:
    for k, group in enumerate(network.groups):
        site = group.site
        facts = {
            _kind(site): True,
            f"first gap {lab.frequency_text(site.frequency)}": site.frequency != 0,
            f"anharmonicity {lab.frequency_text(site.anharmonicity)}": site.anharmonicity != 0,
            **dict.fromkeys(_lifetimes(site, lab), True),
            f"start {_start(site.start, lab)}": network.start is None,
            "in the interaction picture": not site.rotates,
            "in the battery": site.battery,
            "fresh in each pass": k in network.fresh_groups,
        }
        yield f"{members_of(network, group.places)}: {', '.join(filter(facts.get, facts))}"


def _lifetimes(site: Site, lab: LabNotation) -> Iterator[str]:
    """T₁ and T₂ of the lowest two levels, under the member's own constant jumps."""
    if not lab.frequencies or any(site.jump_terms) or (site.size or 2) > 2:
        return
    jumps = [site_operators.matrix(jump, 2) for jump in site.jumps]
    if any(np.count_nonzero([jump[0, 1], jump[1, 0], np.diag(jump).any()]) > 1 for jump in jumps):
        return  # such a jump mixes the populations with the coherence
    down, up = (sum(abs(jump[k, 1 - k]) ** 2 for jump in jumps) for k in (0, 1))
    relaxation = down + up if site.size else down - up
    dephasing = sum(abs(jump[1, 1] - jump[0, 0]) ** 2 for jump in jumps) / 2
    if relaxation > 0:
        yield f"T₁ = {lab.time_text(1 / relaxation)}"
    if dephasing and relaxation >= 0:
        yield f"T₂ = {lab.time_text(1 / (relaxation / 2 + dephasing))}"


def _start(start: State, lab: LabNotation) -> str:
    if start.kind == "ket":
        return f"ket [{', '.join(map(number, start.amplitudes))}]"
    if start.kind == "matrix":
        return f"a matrix of {len(start.rows)} rows"
    if start.kind == "mixed" and not start.value:
        return f"mixed [{', '.join(number(root**2) for root in start.amplitudes)}]"
    state = start.text or (f"{start.kind} {number(start.value)}" if start.value else start.kind)
    if start.kind == "dicke":
        state = f"dicke {int(start.value.real)}"
    if start.kind in ("gibbs", "mixed"):
        state = f"gibbs at kT = {lab.temperature_text(start.value.real)}"
    if start.part:
        return f"{state} of all of {start.part}"
    return f"{state} with the whole battery" if start.kind == "gibbs" else state


def _kind(site: Site) -> str:
    if site.size is None:
        return "transmon" if site.leaks else "oscillator"
    return "qubit" if site.size == 2 else f"{site.size} levels"


def _hamiltonian(setup: Setup, notation: Notation) -> Iterator[str]:
    yield from operator_lines(setup.network, setup.network.drift, notation)
    for shape, term in zip(setup.shapes, setup.network.shaped, strict=True):
        for line in operator_lines(setup.network, term, notation) if term else ():
            yield f"{_signal(shape)} × [{line}]"
    for switch, term in enumerate(setup.network.staged):
        stages = ", ".join(stage.name for stage in setup.timeline.stages if stage.switch == switch)
        yield from (
            f"{line}, during {stages}" for line in operator_lines(setup.network, term, notation)
        )


def _controls(setup: Setup, lab: LabNotation) -> Iterator[tuple[str, list[str]]]:
    for channel, term in zip(setup.channels, setup.network.controls, strict=True):
        lines = operator_lines(setup.network, term, Notation(lab.frequency))
        lines = ["the rate of its jump"] if channel.is_rate else lines
        yield f"Control {channel.name}{_limits(channel, lab)}, times ε(t)", lines


def _signal(signal: Signal) -> str:
    if isinstance(signal, Pulse):
        return f"({len(signal.values)} steps)"
    return f"({signal.text})" if isinstance(signal, Formula) else str(signal)


def _limits(channel: Channel, lab: LabNotation) -> str:
    facts = [f"from {channel.low:.6g} to {channel.high:.6g}"] if channel.is_limited else []
    if channel.shape:
        facts.append(f"with the shape {channel.shape.text}")
    if channel.quadratures:
        facts.append(
            f"as I and Q on the carrier {lab.frequency_text(channel.harmonic * channel.carrier)}"
        )
    if channel.bandwidth:
        facts.append(f"bandwidth {lab.frequency_text(channel.bandwidth)}")
    if isinstance(channel.filter, LowPass):
        facts.append(
            f"through a low-pass of time constant {lab.time_text(channel.filter.time_constant)}"
        )
    elif isinstance(channel.filter, StepResponse):
        facts.append(f"through a step response of length {lab.time_text(channel.filter.memory)}")
    return f" ({', '.join(facts)})" if facts else ""


def _jumps(network: Network, lab: LabNotation) -> Iterator[str]:
    """With units, the root of a rate would mean nothing to the reader, so the rate stands apart."""

    def split(values: Iterable[complex]) -> tuple[float, str]:
        if not (lab.frequencies and (size := max(map(abs, values), default=0.0))):
            return 1.0, ""
        return size, f" at the rate 1/({lab.time_text(size**-2)})"

    for group in network.groups:
        where = f"{'each of ' if group.count > 1 else ''}{members_of(network, group.places)}"
        for jump, term in zip_longest(group.site.jumps, group.site.jump_terms):
            size, rate = split(value for _, value in jump)
            text = site_operator_text(group, site_operators.scaled(jump, 1 / size))
            yield f"{text}{rate}, for b = {where}{_VARIES if term else ''}"
    for whole, term in zip_longest(network.jumps, network.jump_terms):
        size, rate = split(whole.strings.values())
        jump = (1 / size) * whole
        constant = [number(jump.strings[()])] if () in jump.strings else []
        lines = [f"({line})" if "h.c." in line else line for line in operator_lines(network, jump)]
        yield " + ".join([*lines, *constant]) + rate + (_VARIES if term else "")


def _baths(setup: Setup, lab: LabNotation) -> Iterator[str]:
    treatments = {"none": "exact, with its memory"}
    for bath in setup.network.baths:
        environment, (low, high) = bath.environment, bath.environment.band
        operator = " + ".join(operator_lines(setup.network, bath.operator))
        spectrum = getattr(environment.spectrum, "text", "a table")
        treatment = treatments.get(bath.approximation, f"by {bath.approximation} Lindblad jumps")
        yield (
            f"{environment.key.removeprefix('baths.')} on [{operator}]: Γ(w) = {spectrum} from "
            f"{lab.frequency_text(low)} to {lab.frequency_text(high)}, "
            f"kT = {lab.temperature_text(environment.temperature)}, {treatment}"
        )


def _memory(first: TruncatedModel) -> Iterator[str]:
    """The size with the exact baths, at the first cutoffs and at typical last ones."""
    typical = first.cutoffs
    for cutoff in first.in_use():
        for _ in range(cutoff.usual_raises if cutoff.is_of_the_baths else 0):
            typical = cutoff.raised(typical)
    for cutoffs, when in ((first.cutoffs, "at first"), (typical, "typically for a weak bath")):
        size, count = first.at(cutoffs).size(), most_exponentials(first.setup.network, cutoffs)
        depth = f" at depth {cutoffs.depth}" if cutoffs.depth else ""
        yield (
            f"The baths' memory takes {count} exponentials{depth} {when}: "
            f"{format_count(size.coordinates)} coordinates and {size.memory / 2**20:,.0f} MB."
        )


def _time(problem: Problem, setup: Setup) -> str:
    text = display_of(problem).time_text
    hold = f", then a hold of {text(setup.hold)}" if setup.hold else ""
    passes = f"; {setup.repeat:,.0f} passes".replace("inf", "endless") if setup.repeat > 1 else ""
    return f"{text(setup.duration)} in {setup.steps} steps, ramp {setup.ramp:g}{hold}{passes}"


def _stages(problem: Problem, setup: Setup) -> Iterator[str]:
    for stage in setup.timeline.stages:
        steps = f"{stage.steps} steps" if stage.steps > 1 else "one step"
        yield f"{stage.name}: until {display_of(problem).time_text(stage.end)}, in {steps}"


def _representation(model: TruncatedModel) -> Iterator[str]:
    yield from model.kind.description(model.cutoffs)
    listed = [cutoff for cutoff in model.in_use() if cutoff.words]
    if facts := [c.words.format(value=c.value(model.cutoffs), part=c.part) for c in listed]:
        yield f"That is for the first cutoffs, {', '.join(facts)}. A run checks and raises them."
    if not model.size().fits:
        yield "It does not fit in memory; a run turns to low rank if it can, or else refuses."
    if model.setup.network.exact_baths:
        yield from _memory(model)


def _effort(problem: Problem, setup: Setup) -> Iterator[str]:
    try:
        if not math.isfinite((seconds := forecast(problem))[1]):
            return
    except (InputError, RunError) as error:
        yield f"It cannot be simulated as it is: {error}"
        return
    yield f"to simulate: {'under a second' if seconds[1] < 1 else range_in_words(*seconds)}"
    if not (setup.free or (setup.channels and problem.goal.model_fields_set)):
        with suppress(InputError):  # nobody has asked for an optimum
            yield f"to optimise: {range_in_words(*optimisation_seconds(make_plan(problem)))}"
        return
    try:
        plan = make_plan(problem)
    except InputError as error:
        yield f"It cannot be optimised as it is: {error}"
    else:
        yield f"to optimise: {range_in_words(*optimisation_seconds(plan))}"
