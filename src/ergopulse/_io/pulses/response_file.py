"""A measured step response, in any format that a pulse file may have."""

import numpy as np

from ergopulse._files.text import PathName
from ergopulse._io.tables.two_columns import headed_columns
from ergopulse._problem.values.filter_field import step_response
from ergopulse._pulses.filters import StepResponse
from ergopulse._runtime.errors import InputError, about, shown

_NAMES = ("response", "step_response", "step")


def read_step_response(path: PathName) -> StepResponse:
    with about(path):
        tops, columns = headed_columns(path, _NAMES, ("t", "response"))
        if len(columns) != 2 or sum(top.is_time for top in tops) != 1:
            raise InputError("expected two columns, headed like t (ns),response")
        if not tops[0].is_time:
            tops, columns = tops[::-1], columns[::-1]
        (time, top), (times, values) = tops, columns
        if top.unit:
            raise InputError(
                f"the column {shown(top.written)} has a unit; divide it by the height of the step"
            )
        if np.any(times.imag) or np.any(values.imag):
            raise InputError("expected real numbers; I and Q pass through the same filter")
        return step_response(times.real * time.nanoseconds(), values.real)
