"""The value of a control's `filter`: a time constant, the name of a file or a step response."""

import re
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

from ergopulse._problem.values import fields
from ergopulse._problem.values.unbound import refusal
from ergopulse._problem.values.unit_system import Scale
from ergopulse._pulses.filters import Filter, LowPass, StepResponse
from ergopulse._pulses.pulse import real_array
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

FILE = re.compile(r"^\.{0,2}/|\.[^\W\d]\w*$")
# A trace is noisy before its step, but by no more than this share of its height.
_NOISE = 0.05


def parse_filter(value: Any) -> float | str | StepResponse:
    if isinstance(value, StepResponse):
        return value
    if isinstance(value, Mapping) and set(value) == {"times", "values"}:
        return step_response(value["times"], value["values"])
    if isinstance(value, PathLike):  # a file, whatever its name looks like
        return text if FILE.search(text := fspath(value)) else f"./{text}"
    if isinstance(value, str) and FILE.search(value.strip()):
        return value
    try:
        return fields.quantity("time", "not negative")(value)
    except InputError as error:
        message = (
            f"{error}. A filter is the time constant of a low-pass, 1/(2π f) for a cutoff f, or a "
            'file with a step response, such as "step.csv"'
        )
        raise refusal(message, value) from None


def resolved_filter(key: str, value: Any, scale: Scale) -> Filter | str | None:
    if isinstance(value, StepResponse) or (isinstance(value, str) and FILE.search(value.strip())):
        return value
    return LowPass(constant) if (constant := scale(key, value, "time")) else None


def step_response(times: Any, values: Any) -> StepResponse:
    """A step response from the samples of a trace, which may start before the step."""
    times, values = real_array(times, "times"), real_array(values, "values")
    if times.ndim != 1 or times.shape != values.shape or not 2 <= len(times) <= limits.STEPS:
        raise InputError(f"expected 2 to {limits.STEPS:,} times, and a value for each")
    if np.any(np.diff(times) <= 0):
        raise InputError("expected times that increase")
    if not times[0] <= 0 < times[-1]:
        raise InputError(
            f"the step is sent at t = 0, but the times run from {times[0]:.6g} to {times[-1]:.6g}; "
            "shift them, or add a row for t = 0"
        )
    if not values.any():
        raise InputError("the response is zero throughout")
    if len(early := times[(times < 0) & (np.abs(values) > _NOISE * np.abs(values).max())]):
        raise InputError(
            f"the response starts at t = {shown(float(early[0]))}, before the step is sent at "
            "t = 0; shift the times, or subtract the trace's offset"
        )
    at_zero, later = float(np.interp(0, times, values)), times > 0
    return StepResponse((0.0, *times[later].tolist()), (at_zero, *values[later].tolist()))
