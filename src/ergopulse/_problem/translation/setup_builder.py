"""A setup from a network and the other tables, with the checks that span several tables."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._problem.schema.tables import FIGURES, Goal, Method, Time
from ergopulse._problem.translation.assembly import Assembly
from ergopulse._problem.translation.baths import with_checked_baths
from ergopulse._problem.translation.channels import ParsedControl, channel_of, with_shared_carriers
from ergopulse._problem.translation.formula_text import FormulaTable
from ergopulse._problem.translation.goal_text import goal_formula
from ergopulse._problem.translation.operator_sums import Symbols
from ergopulse._problem.translation.repetition import repeated
from ergopulse._problem.translation.stages import require_spans, span, stages_named, with_steps
from ergopulse._problem.translation.time_formulas import formula_in_time, with_parameters
from ergopulse._problem.translation.varying_rates import require_rates
from ergopulse._problem.values import fields
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.unit_system import Scale
from ergopulse._pulses.formula_grid import lost_share
from ergopulse._pulses.pulse import Pulse, joined_edges, midpoints, only_within
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.frequencies import default_steps
from ergopulse._setup.setup import Channel, Setup, Signal
from ergopulse._setup.signals import sampled
from ergopulse._setup.timeline import During, Timeline

# A pulse typed with a few digits ends this near its duration; one in other units does not.
DURATION_TOLERANCE = 1e-4
SHAPE_COLUMNS = ("shape",)
# The default grid is refined until the steps of a formula miss no more than this share of its
# ∫|f|² dt, but not beyond so many steps.
_UNRESOLVED_SHARE, _MOST_STEPS_FOR_A_FORMULA = 0.01, 100_000
_UNRESOLVED_IN_A_SHAPE = 1e-4


def build_setup(
    assembly: Assembly,
    observables: Mapping[str, str],
    controls: Sequence[ParsedControl],
    shapes: Mapping[str, tuple[Any, During]],
    timeline: Timeline,
    tables: tuple[Time, Goal, Method],
    names: Mapping[str, float],
    symbols: Symbols,
) -> Setup:
    """Combine a network with the controls and the tables of time, goal and method.

    `shapes` holds the terms' shapes and stages by their keys, and `names` the constants that
    arithmetic may use besides the parameters among the `symbols`.
    """
    (time, goal, method), (_, scope, scale) = tables, symbols
    formulas = FormulaTable(assembly, symbols, observables)
    aim = goal_formula(goal, assembly.network, formulas)
    network = formulas.network()
    duration, stages = timeline.written, [stage.name for stage in timeline.stages]

    def signal(key: str, value: Any, during: During, columns: tuple[str, ...]) -> Any:
        value = with_parameters(key, value, names, scope, scale)
        return None if value is None else _signal(key, value, columns, timeline, during, names)

    channels = []
    for read, operator in zip(controls, network.controls, strict=True):
        key, table = f"controls.{read.name}", read.table
        channel = channel_of(read, operator, network, scale)
        during = stages_named(key, table.during, stages)
        guess = signal(f"{key}.guess", table.guess, during, channel.columns)
        baseline = signal(f"{key}.baseline", table.baseline, during, channel.columns)
        shape = None
        if table.shape is not None:
            written = formula_in_time(f"{key}.shape", table.shape, names, scope, scale)
            shape = signal(written.key, written, during, channel.columns)
            for field in ("guess", "bandwidth"):
                if getattr(table, field) is not None:
                    message = Unsupported.SHAPE_AND_STEPS.message(control=key)
                    raise KeyFault((f"{key}.{field}", message))
        channels.append(
            replace(channel, guess=guess, baseline=baseline, shape=shape, during=during)
        )
    figure = goal.minimize or goal.maximize or ("fidelity" if goal.target else "ergotropy")
    if aim is not None:
        figure = next((name for name in FIGURES if name in aim.readings), "ergotropy")
    setup = Setup(
        network=network,
        channels=tuple(with_shared_carriers(channels, network)),
        shapes=tuple(signal(key, *shape, SHAPE_COLUMNS) for key, shape in shapes.items()),
        carrier=0.0,
        duration=duration,
        steps=0,
        ramp=_ramp(time, duration, scale),
        hold=span("time.hold", time.hold, names, scale) if time.hold else 0.0,
        figure=figure,
        sign=-1 if goal.minimize else 1,
        after_hold=goal.after_hold,
        target=goal.target.value if goal.target else None,
        budget=scale("goal.budget", goal.budget, "time") or None,
        wanted=goal.at_least if goal.at_most is None else goal.at_most,
        representation=method.representation,
        order=method.order,
        accuracy=method.accuracy or 1e-5,
        has_units=scale.has_units,
        timing=time.optimize,
        goal=aim,
        timeline=timeline or Timeline(),
    )
    if channels and all(channel.shape for channel in channels):
        setup = replace(setup, ramp=0.0)  # no pulse has it, so no rival is held to it
    scale.refuse_mixture()
    _check_postselection(setup, time)
    lab_only = [*formulas.lab_only, *assembly.lab_only]
    setup = _framed(with_checked_baths(repeated(setup, time.repeat)), lab_only)
    _check_goal(setup, time, goal)
    require_spans(setup, time.ramp)
    has_steps = bool(time.steps) or any(stage.steps for stage in timeline.stages)
    setup = (
        with_steps(setup, time.steps)
        if stages
        else replace(setup, steps=time.steps or _steps(setup))
    )
    setup = replace(setup, samples_formulas=has_steps)
    for formula, columns in _formulas(setup):
        try:
            sampled(formula, replace(setup, samples_formulas=True), setup.edges, columns)
        except InputError as error:
            raise KeyFault((formula.key, str(error).removeprefix(f"{formula.key}: "))) from None
    require_rates(setup, list(shapes))
    if has_steps or any(isinstance(channel.guess, Pulse) for channel in setup.channels):
        return setup
    # A search holds its guess on the pulse's grid, and Krotov's method holds the shapes there too.
    on_the_grid = [channel.guess for channel in setup.channels]
    if method.name == "krotov":
        on_the_grid += setup.shapes
    setup = _following([signal for signal in on_the_grid if isinstance(signal, Formula)], setup)
    return _following([c.shape for c in setup.channels if c.shape], setup, _UNRESOLVED_IN_A_SHAPE)


def _following(formulas: list[Formula], setup: Setup, share: float = _UNRESOLVED_SHARE) -> Setup:
    """The setup with enough steps to hold the formulas."""
    for formula in formulas:
        with suppress(InputError):  # too fast for any grid, which the run that uses it will say
            while (
                2 * setup.steps <= _MOST_STEPS_FOR_A_FORMULA
                and lost_share(formula, setup.edges, at_midpoints=False) > share
            ):
                setup = replace(setup, steps=2 * setup.steps)
    return setup


def _ramp(time: Time, duration: float, scale: Scale) -> float:
    if not isinstance(time.ramp, str):
        return time.ramp
    if time.optimize != "none":
        message = "with time.optimize it scales with the duration; give a share"
        raise KeyFault(("time.ramp", message))
    if (share := scale("time.ramp", time.ramp, "time") / duration) > 0.5 * (1 + 1e-12):
        raise KeyFault(("time.ramp", f"expected at most half of time.duration, got {time.ramp!r}"))
    return min(share, 0.5)


def _steps(setup: Setup) -> int:
    if guesses := [len(c.guess.values) for c in setup.channels if isinstance(c.guess, Pulse)]:
        return max(guesses)
    # A shape of equal steps keeps its edges on the grid.
    block = math.lcm(*(len(shape.values) for shape in setup.shapes if isinstance(shape, Pulse)))
    return min(block * -(-default_steps(setup, setup.duration) // block), limits.STEPS)


def _formulas(setup: Setup) -> list[tuple[Formula, int]]:
    signals: list[tuple[Signal | None, int]] = [(shape, 1) for shape in setup.shapes]
    signals += [(s, len(c.columns)) for c in setup.channels for s in (c.guess, c.baseline, c.shape)]
    return [(signal, columns) for signal, columns in signals if isinstance(signal, Formula)]


def _signal(
    key: str,
    value: Any,
    columns: tuple[str, ...],
    timeline: Timeline,
    during: During,
    names: Mapping[str, float],
) -> Signal:
    """A signal that is zero outside its stages. A list fills them with equal steps."""
    duration, spans = timeline.written, timeline.spans(during, timeline.written)
    with faults_of(key):
        if isinstance(value, tuple):
            return _spread(Pulse(np.arange(len(value) + 1), value, columns), spans, duration)
        if isinstance(value, Pulse):
            if columns == SHAPE_COLUMNS and len(value.controls) == 1:
                value = Pulse(value.edges, value.values, columns)
            value = columns_of(value, columns, duration)
            return only_within(value, timeline.spans(during, value.duration)) if during else value
    if isinstance(value, str) and fields.is_formula(value):
        value = Formula(value, key, tuple(names.items()))
    if isinstance(value, Formula):
        return replace(value, spans=tuple((a / duration, b / duration) for a, b in spans))
    if during and columns == SHAPE_COLUMNS and isinstance(value, float):
        return only_within(Pulse([0, duration], [value], columns), spans)
    return value


def _spread(steps: Pulse, spans: list[tuple[float, float]], duration: float) -> Pulse:
    """Equal steps over the time within the spans, and zero between those."""
    if spans == [(0, duration)]:
        return Pulse(np.linspace(0, duration, len(steps.edges)), steps.values, steps.controls)
    limits = np.ravel(spans)
    passed = np.repeat(np.append(0, np.cumsum(np.diff(spans))), 2)[1:-1]
    inner = np.interp(np.linspace(0, passed[-1], len(steps.edges)), passed, limits)
    edges = joined_edges(np.union1d(limits, [0, duration]), inner)
    places = np.interp(midpoints(edges), limits, passed / passed[-1] * len(steps.values))
    values = steps.values[places.astype(int).clip(max=len(steps.values) - 1)]
    return only_within(Pulse(edges, values, steps.controls), spans)


def columns_of(pulse: Pulse, columns: tuple[str, ...], duration: float) -> Pulse:
    """A pulse with only these columns. It must last as long as the problem does."""
    if abs(pulse.duration - duration) > DURATION_TOLERANCE * duration:
        raise InputError(
            f"the pulse lasts {pulse.duration:.10g}, but time.duration is {duration:.10g} "
            "(with units, both in ns); change one of them"
        )
    if missing := [column for column in columns if column not in pulse.controls]:
        raise InputError(
            f"the pulse has the columns {list(pulse.controls)}, but the problem needs {missing}"
        )
    return Pulse(pulse.edges, np.column_stack([pulse[column] for column in columns]), columns)


def _framed(setup: Setup, lab_only: list[str]) -> Setup:
    pairs = [channel for channel in setup.channels if channel.quadratures]
    for pair in pairs:
        if taken := [channel.name for channel in setup.channels if channel.name in pair.columns]:
            raise KeyFault((f"controls.{taken[0]}", f"is also a column of controls.{pair.name}"))
    framed = setup.with_pairs([channel.name for channel in pairs])
    if framed.carrier or all(channel.resting for channel in pairs):
        return framed
    if setup.repeat > 1 and setup.network.exact_baths:
        message = Unsupported.REPEATED_MEMORY_IN_A_FRAME.message(name=pairs[0].name)
        raise KeyFault(("time.repeat", message))
    if not setup.network.can_rotate:
        raise KeyFault((lab_only[0], Unsupported.LAB_TERM_IN_A_FRAME.message(name=pairs[0].name)))
    raise _in_another_frame(setup, pairs[0])


def _in_another_frame(setup: Setup, pair: Channel) -> KeyFault:
    other = next(
        channel
        for channel, operator in zip(setup.channels, setup.network.controls, strict=True)
        if not channel.quadratures and not setup.network.conserves(operator)
    )
    message = f"expected the same frame as that of controls.{pair.name}"
    return KeyFault((f"controls.{other.name}.frame", message))


def _check_postselection(setup: Setup, time: Time) -> None:
    network = setup.network
    if network.postselected and network.baths:
        raise KeyFault((network.postselected[0], Unsupported.POSTSELECTION_IN_A_BATH.message()))
    others = {
        "time.repeat; write the passes as one run, with `every`": time.repeat != 1,
        "allow_negative": network.signed_terms,
        "a measurement of work": network.formulas.measures_work,
    }
    for other in filter(others.get, others) if network.postselections else ():
        raise KeyFault((network.postselections[0], Unsupported.POSTSELECTION.message(other=other)))


def _check_goal(setup: Setup, time: Time, goal: Goal) -> None:
    sites = [setup.network.groups[k].site for k in setup.network.cells]
    oscillators = [site.is_oscillator for site in sites]
    if setup.aim.has_running_terms and (setup.timeline.events or setup.network.postselected):
        key = "goal.minimize" if goal.minimize else "goal.maximize"
        raise KeyFault((key, Unsupported.RUNNING_GOAL_WITH_EVENTS.message()))
    if goal.minimize and goal.maximize:
        raise KeyFault(("goal.minimize", "give either it or goal.maximize, not both"))
    if goal.minimize and goal.at_least is not None:
        raise KeyFault(("goal.at_least", "goes with maximize; with minimize, give goal.at_most"))
    if not goal.minimize and goal.at_most is not None:
        raise KeyFault(("goal.at_most", "goes with minimize; with maximize, give goal.at_least"))
    key = "goal.at_most" if goal.minimize else "goal.at_least"
    if setup.goal is None and setup.wanted is not None and setup.wanted <= 0:
        raise KeyFault((key, f"expected a positive number, got {setup.wanted:g}"))
    if goal.within is not None and setup.wanted is not None:
        raise KeyFault(("goal.within", "give either it or a value to reach, not both"))
    if goal.after_hold and not setup.hold:
        raise KeyFault(("goal.after_hold", "needs a time.hold"))
    if setup.target is not None and not all(oscillators):
        raise KeyFault(("goal.target", "applies to a battery of oscillators only"))
    if setup.figure == "fidelity" and any(oscillators) and setup.target is None:
        message = "is required for the fidelity of oscillators, as in {coherent = [1, 0]}"
        raise KeyFault(("goal.target", message))
    if time.optimize == "shortest" and setup.wanted is None:
        raise KeyFault((key, 'is required for time.optimize = "shortest"'))
    if time.optimize == "power" and (setup.wanted is not None or setup.figure == "fidelity"):
        message = '"power" needs an energy or ergotropy to aim for, and no value to reach'
        raise KeyFault(("time.optimize", message))
