"""Checking a Fock cutoff by replaying a pulse with more levels."""

from typing import NamedTuple

from ergopulse._problem.setup import Device, Setup
from ergopulse._pulse import Pulse
from ergopulse._representations.choosing import coordinate_count, represent
from ergopulse._representations.cutoffs import first_cutoffs, is_truncated, raised_cutoffs
from ergopulse._run.remarks import Remarks
from ergopulse._run.tracing import final_figures

CONVERGED = 1e-9
# A cutoff that moves a figure by more than this draws a warning, or a new optimisation.
SIGNIFICANT = 1e-4
# The product raises cutoffs by itself only this far: a replay of this size takes minutes.
_MOST_COORDINATES = 400_000


class Cutoff(NamedTuple):
    """`error` is how far more levels moved the figures, or None if no more could be tried."""

    setup: Setup
    error: float | None


def settle(
    setup: Setup, pulse: Pulse, tolerance: float = CONVERGED, lowest: Setup | None = None
) -> Cutoff:
    """Raise the cutoffs that the user left open, from `lowest`, until more change nothing."""
    if not is_truncated(setup):
        return Cutoff(setup, 0.0)
    assert isinstance(setup.physics, Device)
    modes = {"charger": setup.physics.charger, "battery": setup.physics.cells[0]}
    current = lowest or first_cutoffs(setup)
    # The number of all excitations stands in for the work and heat, which the charger's levels set.
    figures = final_figures(represent(current), pulse, "number")
    most = max(_MOST_COORDINATES, 2 * coordinate_count(current))
    sides = [side for side, mode in modes.items() if mode.kind != "qubit"]
    errors: dict[str, float | None] = {}
    last: dict[str, float] = {}
    while untested := [side for side in sides if side not in errors]:
        side = untested[0]
        larger = raised_cutoffs(current, side)
        if larger == current or coordinate_count(larger) > most:
            errors[side] = last.get(side)
            continue
        again = final_figures(represent(larger), pulse, "number")
        change = max(abs(again[name] - figures[name]) / max(1, again[name]) for name in figures)
        if change > tolerance and modes[side].levels is None:
            # More room on this side may fill the other, so that is tested anew.
            current, figures, last[side] = larger, again, change
            errors.clear()
            sides.reverse()
        else:
            errors[side] = change
    known = [error for error in errors.values() if error is not None]
    return Cutoff(current, max(known) if len(known) == len(errors) else None)


def describe(cutoff: Cutoff, remarks: Remarks, subject: str) -> dict[str, float | None] | None:
    """The summary's entry on the cutoff, with a warning if it matters."""
    device = cutoff.setup.physics
    if not isinstance(device, Device) or not is_truncated(cutoff.setup):
        return None
    levels = {"charger": device.charger.levels, "battery": device.cells[0].levels}
    where = f"{levels['charger']} levels in the charger and {levels['battery']} in each cell"
    if cutoff.error is None:
        remarks.warnings.append(f"{subject} used {where}, and no more could be tried as a check.")
    elif cutoff.error > SIGNIFICANT:
        remarks.warnings.append(
            f"{subject} used {where}, and a replay with more moves its figures by "
            f"{cutoff.error:.1e}. Raise `levels`, or leave it out to have it chosen."
        )
    return {**levels, "error": cutoff.error}
