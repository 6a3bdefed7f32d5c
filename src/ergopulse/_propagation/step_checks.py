"""The checks that every propagation makes of a pulse on its grid."""

import numpy as np

from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError


def fitted(pulse: Array, steps: int, controls: int) -> Array:
    """A copy of the pulse as the kernels take it. They check no bounds themselves."""
    pulse = np.array(pulse, dtype=float, order="C")
    if pulse.shape != (steps, controls):
        raise ValueError(f"a pulse of shape {pulse.shape} does not fit the grid and controls")
    return pulse


def step_phases(pulse: Array, widths: Array, norms: Array) -> Array:
    """A bound on each step's width · ‖generator‖, from the norms of the drift and the controls."""
    with np.errstate(over="ignore", invalid="ignore"):
        return widths * (norms[0] + np.abs(pulse) @ norms[1:])


def refuse_if_too_fast(phases: Array) -> None:
    with np.errstate(over="ignore"):
        phase = phases.sum()
    if not phase <= limits.TOTAL_PHASE:
        raise InputError(
            f"the dynamics is too fast for its duration: frequencies, rates and drive add "
            f"up to {phase:.3g} radians, and the limit is {limits.TOTAL_PHASE:g}. Check "
            'their units, or set controls.drive.frame = "rotating"'
        )
