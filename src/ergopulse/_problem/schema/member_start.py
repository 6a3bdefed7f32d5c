"""The state in which one member starts, in a canonical form: equal states compare equal."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ergopulse._network.network import Site, State
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.unit_system import Scale
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array

# An eigenvalue of a density matrix below this is round-off.
NO_WEIGHT = 1e-15


def member_start(
    key: str, given: dict[str, Any], site: Site, n_bath: float, battery: bool, scale: Scale
) -> State:
    """A state of several members stays as written, until `joint_start` knows them all."""
    start: State = given["start"]
    if site.size is not None and start.kind in ("coherent", "squeezed"):
        raise KeyFault((key, f"a {given['kind']} has no {start.kind} state"))
    if start.kind == "gibbs":
        start = equilibrium(key, start, scale)
    if start.kind == "lowest":
        return start if battery else State("ground")
    if start.kind == "joint ket":
        return start
    if start.dims or (start.kind == "matrix" and len(start.rows) > level_count(site)):
        return replace(start, kind=f"joint {start.kind}")
    if start.kind == "matrix":
        return matrix_state(np.array(start.rows))
    if start.kind == "populations":
        if (count := len(start.amplitudes)) > level_count(site):
            message = f"it has {count} populations, and a member {level_count(site)} levels"
            raise KeyFault((key, message))
        return mixed_state(np.real(start.amplitudes))
    if start.kind == "ket":
        if len(start.amplitudes) > level_count(site):
            message = (
                f"the ket has {len(start.amplitudes)} amplitudes, and a member {level_count(site)} "
                'levels; a state of several members is a table, such as {"01" = 1, "10" = -1}'
            )
            raise KeyFault((key, message))
        return ket_state(start.amplitudes)
    named = {"excited": State("fock", 1), "thermal": State("thermal", n_bath)}
    start = named.get(start.kind, start)
    if start.kind == "fock" and start.value.real >= level_count(site):
        raise KeyFault((key, f"expected a Fock state below the {level_count(site)} levels"))
    return start if start.value else State("ground")


def equilibrium(key: str, start: State, scale: Scale) -> State:
    temperature = scale(key, start.text or start.value.real, "temperature")
    return State("gibbs", temperature) if temperature else State("lowest")


def level_count(site: Site) -> int:
    """The number of levels in which a member may start."""
    return int(site.size or site.levels or min(site.most_levels, limits.LEVELS))


def fock_state(level: int) -> State:
    return State("fock", level) if level else State("ground")


def mixed_state(populations: Array, temperature: float = 0.0) -> State:
    if len(filled := np.flatnonzero(populations)) == 1:
        return fock_state(int(filled[0]))
    roots = np.sqrt(populations[: filled[-1] + 1] / populations.sum())
    return State("mixed", temperature, tuple(roots.tolist()))


def matrix_state(matrix: Array) -> State:
    populations = matrix.diagonal().real.clip(0)
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return mixed_state(populations)
    if np.linalg.eigvalsh(matrix)[-2] < NO_WEIGHT:
        return ket_state(matrix[:, populations.argmax()].tolist())
    size = np.flatnonzero(populations)[-1] + 1
    return State("matrix", amplitudes=tuple(matrix[:size, :size].ravel().tolist()))


def ket_state(amplitudes: Sequence[complex]) -> State:
    filled = [level for level, value in enumerate(amplitudes) if value]
    if len(filled) == 1:
        return fock_state(filled[0])
    norm = math.hypot(*map(abs, amplitudes))
    return State("ket", amplitudes=tuple(value / norm for value in amplitudes[: filled[-1] + 1]))
