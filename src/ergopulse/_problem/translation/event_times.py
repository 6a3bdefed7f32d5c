"""When the events happen."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ergopulse._expressions.unit_names import PURE, TIME
from ergopulse._problem.schema import tables
from ergopulse._problem.translation.operator_sums import Symbols
from ergopulse._problem.values import fields
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.scope import Value
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.messages import time_suffix
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.timeline import Timeline

# As shares of the run: times that differ by round-off alone, those that a replay can tell apart,
# and how far beyond its ends a time may be typed.
_ROUND_OFF, _DISTINCT, _SLACK = 1e-14, 1e-11, 1e-9


def with_events(
    timeline: Timeline, events: Mapping[str, tables.Event], time: tables.Time, symbols: Symbols
) -> Timeline:
    """The scope of the `symbols` has the stages' ends."""
    if not events:
        return timeline
    if time.optimize != "none":
        raise KeyFault(("time.optimize", Unsupported.TIMING_OF_A_PROTOCOL.message()))
    duration = timeline.written
    whole = Value(duration, TIME if symbols.scale.has_units else PURE)
    symbols = symbols._replace(scope=symbols.scope.with_values(tau=whole))
    each = [_times(f"events.{name}", event, duration, symbols) for name, event in events.items()]
    _require_few("events", sum(map(len, each)))
    times, numbers = np.concatenate(each), np.repeat(range(len(each)), list(map(len, each)))
    # Times that differ by round-off are one, which is a stage's end if that is among them.
    ends = timeline.ends(duration)
    distinct = np.union1d(times, ends)
    is_first = np.diff(distinct, prepend=-np.inf) > _ROUND_OFF * duration
    moments, owners = distinct[is_first], np.cumsum(is_first) - 1
    moments[owners[distinct.searchsorted(ends)]] = ends
    times = moments[owners[distinct.searchsorted(times)]]
    if len(close := np.flatnonzero(np.diff(moments) < _DISTINCT * duration)):
        first, second = pair = moments[close[0] : close[0] + 2].tolist()
        name = list(events)[numbers[np.isin(times, pair).argmax()]]
        message = f"the times {first!r} and {second!r} differ by under {_DISTINCT:g} of the run"
        raise KeyFault((f"events.{name}", f"{message}; make them equal, or the run shorter"))
    return replace(
        timeline, events=tuple(sorted(zip(times.tolist(), numbers.tolist(), strict=True)))
    )


def _times(key: str, event: tables.Event, duration: float, symbols: Symbols) -> Array:
    if (event.at is None) == (event.every is None):
        raise KeyFault((key, "expected either `at` or `every`, to say when it happens"))
    unit, slack = time_suffix(symbols.scale.has_units), _SLACK * duration
    if event.every is not None:
        period, *others = _evaluated(key := f"{key}.every", event.every, symbols)
        if others or not 0 < period <= duration + slack:
            message = f"expected one time above zero, up to the run's {duration:.10g}{unit}"
            raise KeyFault((key, f"{message}, got {period:.10g}{unit}"))
        _require_few(key, count := math.floor((duration + slack) / period))
        return np.minimum(period * np.arange(1, count + 1), duration)
    written = event.at if isinstance(event.at, tuple) else (event.at,)
    times = np.array([t for value in written for t in _evaluated(f"{key}.at", value, symbols)])
    if len(outside := times[(times < -slack) | (times > duration + slack)]):
        message = f"{outside[0]:.10g}{unit} is outside the run, which lasts {duration:.10g}{unit}"
        raise KeyFault((f"{key}.at", message))
    return times.clip(0, duration)


def _evaluated(key: str, value: object, symbols: Symbols) -> list[float]:
    """A formula may be a list."""
    with faults_of(key):
        if isinstance(value, str):
            # A stage's name is kept in lower case, however it was written.
            is_folded = value not in symbols.scope.values and value.lower() in symbols.scope.values
            value = symbols.scope.for_a_key(value.lower() if is_folded else value)
        listed = value if isinstance(value, list) else [value]
        quantities = list(map(fields.quantity("time", "any"), listed))
    return [symbols.scale(key, time, "time") if time else 0.0 for time in quantities]


def _require_few(key: str, count: int) -> None:
    if count > limits.OCCURRENCES:
        message = f"{count:,} occurrences are more than the limit of {limits.OCCURRENCES:,}"
        raise KeyFault((key, f"{message}; time.repeat repeats a shorter run"))
