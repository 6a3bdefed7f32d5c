"""The kinds of part, each as a function from its table's keys to one member's `Site`.

A new kind is a function here and an entry of `KINDS`. Keys that only it takes go into `_OWN_KEYS`.
A kind sets the levels and their energies. The matrix elements between them are `Site.lowering`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from ergopulse._network import site_operators
from ergopulse._network.network import Site
from ergopulse._network.site_operators import SiteOperator
from ergopulse._problem.schema.member_start import member_start
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.unit_system import Scale
from ergopulse._runtime import limits


@dataclass(frozen=True)
class Population:
    """A part with its units converted. `sites` has one entry if all members are identical."""

    name: str
    key: str
    count: int
    sites: tuple[Site, ...]

    @property
    def size(self) -> int | None:
        return self.sites[0].size

    @property
    def is_fermion(self) -> bool:
        return self.sites[0].is_fermion


def population(
    name: str,
    key: str,
    given: dict[str, Any],
    count: int,
    battery: bool | tuple[int, ...],
    scale: Scale,
) -> Population:
    """The part called `name`. `given` has the values of the keys of `tables.Members`."""
    lists = {f: v for f, v in given.items() if isinstance(v, tuple) and f != "energies"}
    for field, values in lists.items():
        if len(values) != count:
            message = f"expected one value for each of the {count} members, got {len(values)}"
            raise KeyFault((f"{key}.{field}", message))
    if isinstance(battery, tuple) and max(battery, default=0) >= count:
        message = f"expected members from 0 to {count - 1}, got {max(battery)}"
        raise KeyFault((f"{key}.battery", message))
    if not lists and isinstance(battery, bool):
        return Population(name, key, count, (_site(key, given, battery, scale),))
    require_few(key, count)
    sites = []
    for k in range(count):
        member = given | {field: values[k] for field, values in lists.items()}
        is_cell = battery if isinstance(battery, bool) else k in battery
        sites.append(_site(key, member, is_cell, scale))
    return Population(name, key, count, tuple(sites[:1] if len(set(sites)) == 1 else sites))


def require_few(key: str, count: int) -> None:
    if count > limits.DISTINCT_MEMBERS:
        message = (
            f"treats {count:,} members one by one, and the limit for that is "
            f"{limits.DISTINCT_MEMBERS}; beyond it, members must be alike and evenly linked"
        )
        raise KeyFault((key, message))


def _qubit(key: str, given: dict[str, Any], scale: Scale) -> Site:
    if given["levels"] not in (None, 2):
        raise KeyFault((f"{key}.levels", 'a qubit has 2; for more, use kind = "transmon"'))
    return _with_levels([0, scale(f"{key}.frequency", given["frequency"], "frequency")])


def _fermion(key: str, given: dict[str, Any], scale: Scale) -> Site:
    if given["levels"] not in (None, 2):
        raise KeyFault((f"{key}.levels", "a fermionic mode has 2"))
    return replace(_qubit(key, given, scale), is_fermion=True)


def _qudit(key: str, given: dict[str, Any], scale: Scale) -> Site:
    if given["frequency"] != 1:
        raise KeyFault((f"{key}.frequency", "a qudit has `energies` in its place"))
    levels = [scale(f"{key}.energies", energy, "frequency") for energy in given["energies"]]
    if sorted(levels) != levels or levels[0] == levels[-1]:
        raise KeyFault((f"{key}.energies", "expected them from the lowest up, and not all equal"))
    if given["levels"] not in (None, len(levels)):
        raise KeyFault((f"{key}.levels", "a qudit has as many as it has energies"))
    return _with_levels([energy - levels[0] for energy in levels])


def _spin(key: str, given: dict[str, Any], scale: Scale) -> Site:
    size = round(2 * given["spin"]) + 1
    if given["levels"] not in (None, size):
        raise KeyFault((f"{key}.levels", f"a spin of {given['spin']:g} has {size}"))
    for field, rate in (("t1", "decay"), ("t2", "dephasing")):
        if size > 2 and given[field] is not None:
            message = f"the levels of a spin above 1/2 differ in their lifetimes; give `{rate}`"
            raise KeyFault((f"{key}.{field}", message))
    frequency = scale(f"{key}.frequency", given["frequency"], "frequency")
    return replace(_with_levels([frequency * level for level in range(size)]), is_spin=size > 2)


def _with_levels(levels: list[float]) -> Site:
    energy = site_operators.local((SiteOperator(k, k, True), gap) for k, gap in enumerate(levels))
    first_gap = min((value for value in levels if value), default=0.0)
    return Site(len(levels), first_gap, energy, full=len(levels) - 1)


def _oscillator(key: str, given: dict[str, Any], scale: Scale) -> Site:
    frequency = scale(f"{key}.frequency", given["frequency"], "frequency")
    energy = site_operators.local([(SiteOperator(1, 1), frequency)])
    return Site(None, frequency, energy, levels=given["levels"])


def _transmon(key: str, given: dict[str, Any], scale: Scale) -> Site:
    site = _oscillator(key, given, scale)
    if not site.frequency:
        message = 'a transmon needs one; to leave its energy out of H, use picture = "interaction"'
        raise KeyFault((f"{key}.frequency", message))
    anharmonicity = scale(f"{key}.anharmonicity", given["anharmonicity"], "frequency")
    scale.refuse_mixture()
    most = math.ceil(site.frequency / -anharmonicity) + 1 if anharmonicity < 0 else math.inf
    if site.levels == 2:
        raise KeyFault((f"{key}.levels", 'expected 3 or more; for 2, use kind = "qubit"'))
    if (site.levels or 3) > most:
        message = (
            f"the ladder turns over after {most} levels, so that its vacuum would seem to hold "
            f"ergotropy; check {key}.frequency and anharmonicity, or use fewer levels"
        )
        raise KeyFault((f"{key}.levels", message))
    energy = site_operators.local(
        [(SiteOperator(1, 1), site.frequency), (SiteOperator(2, 2), anharmonicity / 2)]
    )
    return replace(
        site, energy=energy, anharmonicity=anharmonicity, most_levels=most, full=1, leaks=True
    )


KINDS = {
    "qubit": _qubit,
    "qudit": _qudit,
    "oscillator": _oscillator,
    "transmon": _transmon,
    "spin": _spin,
    "fermion": _fermion,
}
_OWN_KEYS = {"anharmonicity": "transmon", "energies": "qudit", "spin": "spin"}


def _site(key: str, given: dict[str, Any], battery: bool, scale: Scale) -> Site:
    for first, second in (("n_bath", "temperature"), ("decay", "t1"), ("dephasing", "t2")):
        if given[first] is not None and given[second] is not None:
            raise KeyFault((f"{key}.{second}", f"give either it or {key}.{first}, not both"))
    for field, kind in _OWN_KEYS.items():
        if (given["kind"] == kind) != (given[field] is not None):
            message = f'is required for kind = "{kind}", and applies to no other kind'
            raise KeyFault((f"{key}.{field}", message))
    site = KINDS[given["kind"]](key, given, scale)
    n_bath = given["n_bath"] or 0.0
    if temperature := scale(f"{key}.temperature", given["temperature"], "temperature"):
        if not site.frequency:
            message = "at a frequency of zero, the bath's n would be infinite; give n_bath"
            raise KeyFault((f"{key}.temperature", message))
        ratio = site.frequency / temperature
        n_bath = math.exp(-ratio) / -math.expm1(-ratio)
    return replace(
        site,
        jumps=_bath(key, given, site, n_bath, scale),
        start=member_start(f"{key}.start", given, site, n_bath, battery, scale),
        battery=battery,
        n_bath=n_bath,
        rotates=given["picture"] == "schroedinger",
    )


def _bath(
    key: str, given: dict[str, Any], site: Site, n_bath: float, scale: Scale
) -> tuple[site_operators.SiteSum, ...]:
    # A two-level system relaxes at γ(2n + 1), an oscillator at γ whatever the temperature.
    relaxation_per_decay = 1.0 if site.is_oscillator else 2 * n_bath + 1
    decay = scale(f"{key}.decay", given["decay"], "rate")
    if given["t1"] is not None:
        decay = 1 / (scale(f"{key}.t1", given["t1"], "time") * relaxation_per_decay)
    dephasing = scale(f"{key}.dephasing", given["dephasing"], "rate")
    if given["t2"] is not None:
        relaxation = decay * relaxation_per_decay
        dephasing = 2 / scale(f"{key}.t2", given["t2"], "time") - relaxation
        scale.refuse_mixture()
        if dephasing < -1e-12 * relaxation:
            raise KeyFault((f"{key}.t2", f"expected at most twice T1, got {given['t2']}"))
        dephasing = dephasing if dephasing > 1e-12 * relaxation else 0.0
    lower = site.lowering
    jumps = (
        (decay * (n_bath + 1), lower),
        (decay * n_bath, site_operators.adjoint(lower)),
        (dephasing, site_operators.number(site.size)),
    )
    return tuple(site_operators.scaled(jump, math.sqrt(rate)) for rate, jump in jumps if rate)
