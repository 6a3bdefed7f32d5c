"""The controls' operators and channels, read from their tables."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergopulse._expressions.syntax import TextFault
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator, raising_part
from ergopulse._problem.schema.control_kinds import KINDS
from ergopulse._problem.schema.tables import Control
from ergopulse._problem.translation import operator_products
from ergopulse._problem.translation.operator_products import Factor
from ergopulse._problem.translation.operator_sums import Keys, OperatorSum, Symbols, read_sum
from ergopulse._problem.values.filter_field import resolved_filter
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.unit_system import Scale
from ergopulse._runtime.errors import suggestion
from ergopulse._setup.setup import Channel


class ParsedControl(NamedTuple):
    """A control's table, with its operator parsed.

    The control adds strength · `sum` to the Hamiltonian. With no `sum`, a coupling control
    multiplies the terms that join `on` to the other side of the battery's boundary. One with
    a `jump` multiplies that jump's rate, and adds nothing to the Hamiltonian.
    """

    name: str
    table: Control
    kind: str | None
    strength: float
    sum: OperatorSum | None
    on: Factor | None = None
    jump: OperatorSum | None = None

    @property
    def rest(self) -> float:
        low, high = self.table.range or (0, 0)
        return min(max(0, low), high)


def read_controls(controls: Mapping[str, Control], symbols: Symbols) -> list[ParsedControl]:
    """Parse the controls. Those named after a kind come first, as in a pulse's columns."""
    names = [*(name for name in KINDS if name in controls), *controls]
    return [_read(name, controls[name], symbols) for name in dict.fromkeys(names)]


def _read(name: str, control: Control, symbols: Symbols) -> ParsedControl:
    key = f"controls.{name}"
    keys = Keys(f"{key}.operator", f"{key}.over", f"{key}.strength")
    if control.jump is not None:
        for field in ("operator", "kind", "on"):
            if getattr(control, field) is not None:
                raise KeyFault((f"{key}.{field}", "give either it or a jump, not both"))
        keys = replace(keys, operator=f"{key}.jump")
        jump = read_sum(keys, control.jump, control.over, control.strength, symbols, "jump")
        if np.min(jump.weights, initial=0) < 0:
            raise KeyFault((keys.weights, "is a rate here, and so is never negative"))
        return ParsedControl(name, control, None, strength_of(key, jump.weights), None, jump=jump)
    text, over, on = control.operator, control.over, None
    kind = control.kind or (name if name in KINDS else None)
    if text is not None:
        for field in ("kind", "on"):
            if getattr(control, field) is not None:
                raise KeyFault((f"{key}.{field}", "give either it or an operator, not both"))
    elif kind is None:
        hint = suggestion(name, KINDS)
        hint += "" if hint.endswith("?") else "."
        raise KeyFault((key, f"unknown control; {hint} Any other name needs an operator or a kind"))
    elif over is not None:
        raise KeyFault((keys.over, "goes with an operator; a kind takes `on`"))
    else:
        on = _target(f"{key}.on", control.on, symbols)
        if (template := KINDS[kind]) is None:
            if not isinstance(control.strength, float):
                message = "multiplies the coupling, so it is one number with no unit"
                raise KeyFault((keys.weights, message))
            return ParsedControl(name, control, kind, strength_of(key, control.strength), None, on)
        text = template.format(on=f"{on.part}[{'j' if on.member is None else on.member}]")
        over, keys = "each" if on.member is None else None, replace(keys, operator=key)
        if kind == "squeezing" and symbols.parts[on.part].size == 2:
            raise KeyFault((key, f"a qubit {on.part} cannot be squeezed; it needs more levels"))
    parsed = read_sum(keys, text, over, control.strength, symbols)
    strength = strength_of(key, weights := parsed.weights)
    shares = tuple(w / strength for w in weights) if isinstance(weights, tuple) else 1.0
    return ParsedControl(name, control, kind, strength, replace(parsed, weights=shares), on)


def strength_of(key: str, weights: float | tuple[float, ...]) -> float:
    strength = max(weights, key=abs, default=0.0) if isinstance(weights, tuple) else weights
    if strength == 0:
        raise KeyFault((f"{key}.strength", "expected a number other than zero"))
    return strength


def _target(key: str, text: str | None, symbols: Symbols) -> Factor:
    parts = symbols.parts
    if text is None and "charger" not in parts and len(parts) > 1:
        raise KeyFault((key, f"is required, as there is no charger: one of {', '.join(parts)}"))
    text = text or ("charger" if "charger" in parts else next(iter(parts)))
    with faults_of(key, text):
        on = operator_products.member(text, parts, symbols.scope)
        if isinstance(on.member, str):
            raise TextFault("expected a part, or a member by its number", on.place)
    return on


def channel_of(read: ParsedControl, operator: Operator, network: Network, scale: Scale) -> Channel:
    """The channel without its guess and baseline, which need the duration."""
    key, control = f"controls.{read.name}", read.table
    low, high = control.range or (-math.inf, math.inf)
    if control.max_amplitude is not None:
        if control.range is not None:
            raise KeyFault((f"{key}.range", "give either it or max_amplitude, not both"))
        low, high = -control.max_amplitude, control.max_amplitude
    if read.jump is not None and control.range is None:
        low = 0.0
    is_coupling = read.sum is None and read.on is not None
    is_named = read.on is not None and not is_coupling
    channel = Channel(
        read.name,
        read.strength,
        rate=abs(read.strength) if is_named else operator.largest or abs(read.strength),
        quadratures=control.frame == "rotating",
        nominal=1 / read.strength if is_coupling else 0.0,
        is_rate=read.jump is not None,
        low=low,
        high=high,
        bandwidth=scale(f"{key}.bandwidth", control.bandwidth, "frequency") or None,
        filter=resolved_filter(f"{key}.filter", control.filter, scale),
    )
    sites = [network.groups[k].site for string in operator.strings for k, _ in string]
    if (part := raising_part(operator)) and len({site.rotates for site in sites}) == 1:
        (_, harmonic), frequencies = part, {site.frequency for site in sites}
        mean = math.fsum(frequencies) / len(frequencies)
        channel = replace(
            channel,
            harmonic=harmonic,
            carrier=scale(f"{key}.carrier", control.carrier, "frequency") or mean,
            resting=0.0 if sites[0].rotates else mean,
            is_drive=read.kind == "drive" and harmonic == 1,
        )
    _check_frame(key, control, channel)
    return channel


def _check_frame(key: str, control: Control, channel: Channel) -> None:
    if channel.quadratures and not channel.harmonic:
        message = (
            "applies only to a control that adds and takes a fixed number of excitations, such as "
            "the drive or the squeezing of a part"
        )
        raise KeyFault((f"{key}.frame", message))
    if channel.quadratures and not channel.carrier:
        raise KeyFault((f"{key}.frame", "needs a carrier, as the part's frequency is zero"))
    if control.carrier is not None and not (channel.quadratures and channel.harmonic == 1):
        raise KeyFault((f"{key}.carrier", 'applies only to a drive, with frame = "rotating"'))
    if channel.quadratures and channel.low != -channel.high:
        message = "I and Q have no range; max_amplitude bounds √(I² + Q²)"
        raise KeyFault((f"{key}.range", message))


def with_shared_carriers(channels: list[Channel], network: Network) -> list[Channel]:
    """Give a control of several quanta, such as the squeezing, the carrier of its drive."""
    touched = [{k for string in op.strings for k, _ in string} for op in network.controls]
    pairs = list(zip(touched, channels, strict=True))

    def shared(groups: set[int], channel: Channel) -> Channel:
        drives = (c for on, c in pairs if c.harmonic == 1 and on == groups)
        return replace(channel, carrier=next(drives, channel).carrier)

    return [shared(groups, c) if c.harmonic > 1 else c for groups, c in pairs]
