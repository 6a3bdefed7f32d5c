"""The table `[stages]`: the stages' ends and steps, and what acts in which."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ergopulse._expressions import arithmetic
from ergopulse._expressions.arithmetic import Formula
from ergopulse._expressions.unit_names import PURE, TIME
from ergopulse._problem.schema import tables
from ergopulse._problem.values import fields
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.scope import Scope, Value
from ergopulse._problem.values.unit_system import Scale
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime import limits
from ergopulse._runtime.errors import shown, suggestion
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.frequencies import default_steps
from ergopulse._setup.setup import Setup, Signal
from ergopulse._setup.timeline import During, Stage, Timeline

# A short stage beside a long one gets at least so many of the default steps.
_FEWEST_STEPS = 100
# A stage that is a smaller share of the run would be lost in the round-off of its times.
_SHORTEST = 1e-9


def stages_named(key: str, names: tuple[str, ...] | None, stages: Sequence[str]) -> During:
    """The numbers of the stages under a table's `during`, or None if those are all."""
    if names is None:
        return None
    if not names:
        raise KeyFault((f"{key}.during", "expected the name of at least one stage"))
    for name in (name for name in names if name not in stages):
        hint = f"; {suggestion(name, stages)}" if stages else ""
        raise KeyFault((f"{key}.during", f"[stages] has no {shown(name)}{hint}"))
    return tuple(sorted(map(stages.index, names))) if len(names) < len(stages) else None


def read_timeline(
    stages: Mapping[str, tables.Stage],
    time: tables.Time,
    switches: Sequence[int | None],
    names: Mapping[str, float],
    scale: Scale,
) -> Timeline:
    """The timeline with no events, and with its steps still to be chosen."""
    if not stages:
        if time.duration is None:
            raise KeyFault(("time.duration", "is required"))
        return Timeline(written=span("time.duration", time.duration, names, scale))
    if time.duration is not None:
        raise KeyFault(("time.duration", "is the sum of the [stages]; leave it out"))
    if time.optimize != "none":
        raise KeyFault(("time.optimize", Unsupported.TIMING_OF_A_PROTOCOL.message()))
    if len(stages) > limits.STAGES:
        raise KeyFault(("stages", f"expected at most {limits.STAGES}; time.repeat repeats them"))
    keys = [f"stages.{name}.duration" for name in stages]
    lengths = [
        span(k, s.duration, names, scale) for k, s in zip(keys, stages.values(), strict=True)
    ]
    ends = list(accumulate(lengths))
    if min(lengths) < _SHORTEST * ends[-1]:
        message = f"is under {_SHORTEST:g} of the whole run; write it as an event"
        raise KeyFault((keys[np.argmin(lengths)], message))
    listed = zip(stages.items(), ends, switches, strict=True)
    read = (Stage(name, end, stage.steps or 0, switch) for (name, stage), end, switch in listed)
    return Timeline(tuple(read), written=ends[-1], ramp_is_a_time=isinstance(time.ramp, str))


def span(key: str, value: float | str, names: Mapping[str, float], scale: Scale) -> float:
    """A length of time, which may be arithmetic in the `names`."""
    if not (isinstance(value, str) and arithmetic.is_arithmetic(value)):
        return scale(key, value, "time")
    with faults_of(key):
        result = fields.in_range(arithmetic.evaluate(value, names), "positive", value)
        if not arithmetic.uses(value, "g"):
            return scale(key, result, "time")
        if not scale.has_units:
            return result
        halved = arithmetic.evaluate(value, {"g": names["g"] / 2})
    if not np.isclose(halved, 2 * result, rtol=1e-9, atol=0):
        raise KeyFault((key, f"with units, arithmetic must be a multiple of 1/g, got {value!r}"))
    return result


def with_stage_ends(
    scope: Scope, timeline: Timeline, taken: Mapping[str, Collection[str]], scale: Scale
) -> Scope:
    """The scope in which a stage's name is the time of its end. `taken` has other names, by what
    they are."""
    for name in (stage.name for stage in timeline.stages):
        for kind in (kind for kind, names in taken.items() if name in names):
            message = f"is also the name of {kind}, which a formula could not tell apart"
            raise KeyFault((f"stages.{name}", f"{message}; choose another"))
    dimension = TIME if scale.has_units else PURE
    return scope.with_values(**{s.name: Value(s.end, dimension) for s in timeline.stages})


def with_steps(setup: Setup, asked: int | None) -> Setup:
    """The setup with the steps of each stage. `asked` is `time.steps`."""
    timeline, lengths = setup.timeline, np.diff(setup.ends)
    varies = [_varies(setup, number) for number in range(len(lengths))]
    if asked and not any(varies):
        varies = [True] * len(varies)
    given = np.array([stage.steps for stage in timeline.stages])
    is_open = np.array(varies) & (given == 0)
    counts = np.maximum(given, 1)
    if is_open.any():
        whole = float(lengths[is_open].sum())
        totals = [
            asked or default_steps(_in_stage(setup, k), whole)
            for k in np.flatnonzero(is_open).tolist()
        ]
        own = np.diff(np.round(np.cumsum(totals * lengths[is_open]) / whole), prepend=0)
        counts[is_open] = np.maximum(own, 1 if asked else _FEWEST_STEPS)
    elif asked:
        raise KeyFault(("time.steps", "every stage that needs steps has its own; leave it out"))
    if counts.sum() > limits.STEPS:
        raise KeyFault(
            ("stages", f"have {counts.sum():,} steps, and the limit is {limits.STEPS:,}")
        )
    stages = (
        stage._replace(steps=count, is_idle=not is_busy)
        for stage, count, is_busy in zip(timeline.stages, counts.tolist(), varies, strict=True)
    )
    timeline = replace(timeline, stages=tuple(stages))
    return replace(setup, timeline=timeline, steps=int(counts.sum()))


def _in_stage(setup: Setup, number: int) -> Setup:
    """A strong term in one stage must not set the steps of all."""
    switch = setup.timeline.stages[number].switch
    staged = () if switch is None else (setup.network.staged[switch],)
    return replace(setup, network=replace(setup.network, staged=staged))


def _varies(setup: Setup, number: int) -> bool:
    """Whether a stage needs steps. A running goal needs them everywhere."""
    begin, end = setup.ends[number : number + 2]

    def changes(shape: Signal) -> bool:
        if isinstance(shape, Formula):
            return bool(shape.acts(np.array((begin + end) / 2 / setup.duration)))
        if isinstance(shape, Pulse):
            margin = _SHORTEST * setup.duration / 10
            return bool(((shape.edges > begin + margin) & (shape.edges < end - margin)).any())
        return isinstance(shape, str)

    is_controlled = any(number in (c.during or [number]) for c in setup.channels)
    return is_controlled or setup.aim.has_running_terms or any(map(changes, setup.shapes))


def require_spans(setup: Setup, ramp: float | str) -> None:
    """Refuse the limits that a control cannot keep in its stages."""
    timeline = setup.timeline
    for channel in setup.channels if timeline.stages else ():
        key, during = f"controls.{channel.name}", channel.during
        spans = timeline.spans(during, setup.duration)
        if during and channel.rest:
            raise KeyFault((f"{key}.range", Unsupported.RANGE_IN_A_STAGE.message()))
        if channel.bandwidth and len(spans) < len(during or timeline.stages):
            raise KeyFault((f"{key}.bandwidth", Unsupported.BAND_ACROSS_STAGES.message()))
        shortest = min(end - begin for begin, end in spans)
        if timeline.ramp_is_a_time and setup.ramp * setup.duration > shortest * (0.5 + 1e-12):
            message = f"expected at most half of each span of {key}, got {ramp!r}"
            raise KeyFault(("time.ramp", message))
