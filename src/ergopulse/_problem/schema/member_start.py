"""The state in which one member starts."""

from typing import Any

from ergopulse._network.network import Site, State
from ergopulse._problem.values.key_fault import KeyFault


def member_start(
    key: str, given: dict[str, Any], site: Site, n_bath: float, battery: bool
) -> State:
    """The initial state in canonical form, so that members with equal states compare equal."""
    start: State = given["start"]
    if site.size is not None and start.kind in ("coherent", "squeezed"):
        raise KeyFault((key, f"a {given['kind']} has no {start.kind} state"))
    if start.kind == "lowest":
        return start if battery else State("ground")
    start = {"excited": State("fock", 1), "thermal": State("thermal", n_bath)}.get(
        start.kind, start
    )
    room = site.size or site.levels or site.most_levels
    if start.kind == "fock" and start.value.real >= room:
        raise KeyFault((key, f"expected a Fock state below the {room} levels"))
    return start if start.value else State("ground")
