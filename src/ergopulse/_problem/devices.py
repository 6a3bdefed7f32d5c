"""From the charger and battery tables to a device, with the checks that span several keys."""

import math
from itertools import combinations, pairwise
from typing import Any

from ergopulse._problem import units
from ergopulse._problem.setup import Device, Mode
from ergopulse._problem.table import KeyFault
from ergopulse._problem.tables import Battery, Charger, Site


class Scale:
    """Converts quantities, and sees to it that units are given everywhere or nowhere."""

    def __init__(self) -> None:
        self._bare: list[str] = []
        self._with_unit: list[str] = []

    def __call__(self, key: str, value: float | str | None, dimension: units.Dimension) -> float:
        if isinstance(value, str):
            self._with_unit.append(key)
            return units.convert(value, dimension)
        if value:  # zero is the same in every unit
            self._bare.append(key)
        return value or 0.0

    @property
    def has_units(self) -> bool:
        return bool(self._with_unit)

    def refuse_mixture(self) -> None:
        if self._with_unit and self._bare:
            message = (
                f"is a bare number or a default, but {self._with_unit[0]} has a unit; give units "
                "to all frequencies, rates, times, temperatures and budgets, or to none"
            )
            raise KeyFault(*((key, message) for key in dict.fromkeys(self._bare)))


def build_device(charger: Charger, battery: Battery, scale: Scale) -> Device:
    frequencies = _per_cell(battery, "frequency", scale)
    couplings = _per_cell(battery, "coupling", scale)
    links = _links(battery)
    link_coupling = scale("battery.link_coupling", battery.link_coupling, "frequency")
    if battery.links != "none" and battery.link_coupling is None:
        raise KeyFault(("battery.link_coupling", "is required when there are links"))
    own = scale("charger.frequency", charger.frequency, "frequency")
    modes = {value: _mode("battery", battery, value, scale) for value in set(frequencies)}
    return Device(
        charger=_mode("charger", charger, own, scale),
        cells=tuple(modes[frequency] for frequency in frequencies),
        couplings=couplings,
        counter_rotating=battery.counter_rotating,
        links=links if link_coupling else (),
        link_coupling=link_coupling if links else 0.0,
        count_links=battery.count_links and bool(links and link_coupling),
    )


def _per_cell(battery: Battery, name: str, scale: Scale) -> tuple[float, ...]:
    given: Any = getattr(battery, name)
    values = given if isinstance(given, tuple) else (given,) * battery.cells
    if len(values) != battery.cells:
        message = (
            f"expected one value for each of battery.cells = {battery.cells}, got {len(values)}"
        )
        raise KeyFault((f"battery.{name}", message))
    return tuple(scale(f"battery.{name}", value, "frequency") for value in values)


def _links(battery: Battery) -> tuple[tuple[int, int], ...]:
    cells = range(battery.cells)
    if isinstance(battery.links, str):
        if battery.links == "all":
            return tuple(combinations(cells, 2))
        closing = [(0, cells[-1])] if battery.links == "ring" and len(cells) > 2 else []
        return () if battery.links == "none" else (*pairwise(cells), *closing)
    pairs: dict[tuple[int, int], None] = {}
    for first, second in battery.links:
        pair = (min(first, second), max(first, second))
        if first == second or pair[1] >= battery.cells or pair in pairs:
            message = (
                f"expected each pair once, of two different cells from 0 to {cells[-1]}, "
                f"got {[first, second]}"
            )
            raise KeyFault(("battery.links", message))
        pairs[pair] = None
    return tuple(pairs)


def _mode(table: str, site: Site, frequency: float, scale: Scale) -> Mode:
    for first, second in (("n_bath", "temperature"), ("decay", "t1"), ("dephasing", "t2")):
        if getattr(site, first) is not None and getattr(site, second) is not None:
            raise KeyFault((f"{table}.{second}", f"give either it or {table}.{first}, not both"))
    n_bath = site.n_bath or 0.0
    if temperature := scale(f"{table}.temperature", site.temperature, "temperature"):
        n_bath = math.exp(-frequency / temperature) / -math.expm1(-frequency / temperature)

    # A two-level system relaxes at γ(2n + 1), an oscillator at γ whatever the temperature.
    relaxation_per_decay = 1.0 if site.kind == "oscillator" else 2 * n_bath + 1
    decay = scale(f"{table}.decay", site.decay, "rate")
    if site.t1 is not None:
        decay = 1 / (scale(f"{table}.t1", site.t1, "time") * relaxation_per_decay)
    dephasing = scale(f"{table}.dephasing", site.dephasing, "rate")
    if site.t2 is not None:
        relaxation = decay * relaxation_per_decay
        dephasing = 2 / scale(f"{table}.t2", site.t2, "time") - relaxation
        scale.refuse_mixture()
        if dephasing < -1e-12 * relaxation:
            raise KeyFault((f"{table}.t2", f"expected at most twice T1, got {site.t2}"))
        dephasing = dephasing if dephasing > 1e-12 * relaxation else 0.0

    mode = Mode(
        kind=site.kind,
        frequency=frequency,
        anharmonicity=scale(f"{table}.anharmonicity", site.anharmonicity, "frequency"),
        decay=decay,
        n_bath=n_bath,
        dephasing=dephasing,
        levels=2 if site.kind == "qubit" else site.levels,
        start=site.start,
    )
    scale.refuse_mixture()
    _check_kind(table, site, mode)
    return mode


def _check_kind(table: str, site: Site, mode: Mode) -> None:
    if (site.kind == "transmon") != (site.anharmonicity is not None):
        message = 'is required for kind = "transmon", and applies to no other kind'
        raise KeyFault((f"{table}.anharmonicity", message))
    if site.kind == "qubit" and site.levels not in (None, 2):
        raise KeyFault((f"{table}.levels", 'a qubit has 2; for more, use kind = "transmon"'))
    if site.kind == "qubit" and site.start.kind in ("coherent", "squeezed"):
        raise KeyFault((f"{table}.start", f"a qubit has no {site.start.kind} state"))
    if site.kind == "transmon" and site.levels == 2:
        raise KeyFault((f"{table}.levels", 'expected 3 or more; for 2, use kind = "qubit"'))
    if (mode.levels or 3) > mode.most_levels:
        message = (
            f"the ladder turns over after {mode.most_levels} levels, so that its vacuum would seem "
            f"to hold ergotropy; check {table}.frequency and anharmonicity, or use fewer levels"
        )
        raise KeyFault((f"{table}.levels", message))
    room = mode.levels or mode.most_levels
    if site.start.kind == "fock" and site.start.value.real >= room:
        raise KeyFault((f"{table}.start", f"expected a Fock state below the {room} levels"))
