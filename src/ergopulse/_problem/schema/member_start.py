"""The state in which one member starts, in a canonical form: equal states compare equal."""

import math
from collections.abc import Sequence
from typing import Any

from ergopulse._network.network import Site, State
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.unit_system import Scale
from ergopulse._runtime import limits


def member_start(
    key: str, given: dict[str, Any], site: Site, n_bath: float, battery: bool, scale: Scale
) -> State:
    """A state of several members stays as written, until `joint_start` knows them all."""
    start: State = given["start"]
    if site.size is not None and start.kind in ("coherent", "squeezed"):
        raise KeyFault((key, f"a {given['kind']} has no {start.kind} state"))
    if start.kind == "gibbs":
        temperature = scale(key, start.text or start.value.real, "temperature")
        start = State("gibbs", temperature) if temperature else State("lowest")
    if start.kind == "lowest":
        return start if battery else State("ground")
    if start.kind == "joint ket":
        return start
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


def level_count(site: Site) -> int:
    """The number of levels in which a member may start."""
    return int(site.size or site.levels or min(site.most_levels, limits.LEVELS))


def fock_state(level: int) -> State:
    return State("fock", level) if level else State("ground")


def ket_state(amplitudes: Sequence[complex]) -> State:
    filled = [level for level, value in enumerate(amplitudes) if value]
    if len(filled) == 1:
        return fock_state(filled[0])
    norm = math.hypot(*map(abs, amplitudes))
    return State("ket", amplitudes=tuple(value / norm for value in amplitudes[: filled[-1] + 1]))
