"""Fock cutoffs: a first choice, and the next larger one to check it against."""

import math
from dataclasses import replace

import numpy as np

from ergopulse import _limits
from ergopulse._errors import InputError
from ergopulse._problem.setup import Device, Mode, Setup
from ergopulse._representations import ladders
from ergopulse._representations.choosing import choose_space

_START_TAIL = 1e-9


def is_truncated(setup: Setup) -> bool:
    """Whether the representation leaves out levels that the physics has."""
    device = setup.physics
    return (
        isinstance(device, Device)
        and choose_space(setup) != "gaussian"
        and (device.charger.kind, device.cells[0].kind) != ("qubit", "qubit")
    )


def first_cutoffs(setup: Setup) -> Setup:
    """Fill in the missing cutoffs, with room for every excitation present at the start."""
    device = setup.physics
    if not isinstance(device, Device) or not is_truncated(setup):
        return setup
    excitations = _top_level(device.charger) + sum(map(_top_level, device.cells))

    def filled(mode: Mode) -> Mode:
        spare = 3 if mode.kind == "transmon" else 4
        if mode.kind == "oscillator" and device.counter_rotating:
            spare += len(device.cells)
        room = _top_level(mode) if mode.kind == "transmon" else excitations
        levels = int(min(room + spare, mode.most_levels, _limits.LEVELS))
        return replace(mode, levels=mode.levels or levels)

    return _with_modes(setup, device, filled(device.charger), [filled(c) for c in device.cells])


def raised_cutoffs(setup: Setup, side: str) -> Setup:
    """More levels for the "charger" or the "battery", as far as its ladder rises."""
    device = setup.physics
    assert isinstance(device, Device)

    def raised(mode: Mode, chosen: bool) -> Mode:
        if mode.kind == "qubit" or not chosen:
            return mode
        levels = ladders.size(mode)
        more = 1 if mode.kind == "transmon" else max(2, math.ceil(levels / 4))
        return replace(mode, levels=int(min(levels + more, mode.most_levels, _limits.LEVELS + 2)))

    cells = [raised(cell, side == "battery") for cell in device.cells]
    return _with_modes(setup, device, raised(device.charger, side == "charger"), cells)


def _with_modes(setup: Setup, device: Device, charger: Mode, cells: list[Mode]) -> Setup:
    return replace(setup, physics=replace(device, charger=charger, cells=tuple(cells)))


def _top_level(mode: Mode) -> int:
    """The highest level that the start state fills noticeably."""
    weights = ladders.populations(mode, mode.levels or _limits.LEVELS)
    if mode.levels is None and weights.sum() < 1 - _START_TAIL:
        raise InputError(f"start: the state needs more than the limit of {_limits.LEVELS} levels")
    return int(np.searchsorted(np.cumsum(weights), weights.sum() * (1 - _START_TAIL)))
