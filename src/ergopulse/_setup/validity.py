"""Validity warnings that follow from the input alone, so that they can come before the work."""

import math
from collections import defaultdict

import numpy as np

from ergopulse._expressions.unit_names import KELVIN
from ergopulse._network.operator_strings import Operator, total
from ergopulse._pulses.filters import StepResponse
from ergopulse._pulses.pulse import Pulse, averaged
from ergopulse._runtime.messages import time_suffix
from ergopulse._setup.frequencies import beat, resonances
from ergopulse._setup.setup import Setup

# The share of excited states in the true ground state, from which local jumps clearly heat it.
_DRESSING = 0.25**2
# Well above what a band-limited pulse has outside, so that resampling one draws no warning.
_OUT_OF_BAND = 0.01
_SLACK = 1 + 1e-6
# A step response that ends farther from 1 was probably not divided by the step's height.
_GAIN_ERROR = 0.05
# Nuclear spins, and anything at room temperature, do have hot baths.
_NMR, _ROOM_TEMPERATURE = 2 * math.pi * 1.3, 250 * KELVIN


def validity_warnings(setup: Setup, width: float, steps_to_a_cycle: int) -> list[str]:
    """The validity warnings of a setup.

    `width` is that of the longest step, and a cycle at resonance should get `steps_to_a_cycle`
    steps.
    """
    warnings = _lab_values(setup) if setup.has_units else []
    warnings += [*_heating(setup), *_picture(setup), *_step_responses(setup)]
    lines = [resonances(setup, c)[0] for c in setup.channels if not c.quadratures]
    cycles_per_step = max(lines, default=0.0) * width / (2 * math.pi)
    if cycles_per_step * steps_to_a_cycle > 1:
        can_rotate = any(channel.harmonic for channel in setup.channels)
        advice = ', or frame = "rotating"' if can_rotate else ""
        warnings.append(
            f"The grid is too coarse for the carrier: {1 / cycles_per_step:.3g} steps to a cycle. "
            f"A resonant pulse needs more time.steps{advice}."
        )
    return warnings


def missed_resonances(setup: Setup) -> list[str]:
    advice = (
        "Widen it, or move the carrier."
        if setup.carrier
        else 'It counts from zero frequency; for a band around the carrier, use frame = "rotating".'
    )
    return [
        f"controls.{channel.name}.bandwidth does not reach the resonance. {advice}"
        for channel in setup.channels
        if channel.bandwidth and channel.bandwidth < min(map(abs, resonances(setup, channel)))
    ]


def broken_limits(setup: Setup, pulse: Pulse, cost: float) -> dict[str, str]:
    """The keys of the limits that a pulse does not keep, each with what it does instead."""
    broken = {}
    for channel in setup.channels:
        key = f"controls.{channel.name}"
        signal = np.array([1, 1j])[: len(channel.columns)] @ [pulse[c] for c in channel.columns]
        values = np.abs(signal) if channel.quadratures else np.real(signal)
        room = (_SLACK - 1) * (channel.high - channel.low)
        if channel.low == -channel.high and np.abs(values).max() > channel.high * _SLACK:
            broken[f"{key}.max_amplitude"] = f"peaks at {np.abs(values).max():.4g}"
        elif values.min() < channel.low - room or values.max() > channel.high + room:
            broken[f"{key}.range"] = f"runs from {values.min():.4g} to {values.max():.4g}"
        band = channel.bandwidth
        if band and (share := _beyond(pulse, signal - channel.rest, band)) > _OUT_OF_BAND:
            broken[f"{key}.bandwidth"] = f"has {share:.0%} of its spectrum outside"
    if setup.budget is not None and cost > setup.budget * _SLACK:
        broken["goal.budget"] = f"costs {cost:.6g}{time_suffix(setup.has_units)}"
    return broken


def limit_warnings(setup: Setup, pulse: Pulse) -> list[str]:
    broken = broken_limits(setup, pulse, pulse.cost)
    return [f"The pulse breaks {key}: it {how}." for key, how in broken.items()]


def _beyond(pulse: Pulse, signal: np.ndarray, band: float) -> float:
    """The share of the samples' spectral energy beyond ± the band."""
    steps = len(signal)
    if steps < 4 * band * pulse.duration / np.pi:  # a few long steps have a spectrum of their own
        steps *= min(math.ceil(4 * band * pulse.duration / np.pi / steps), 2**18 // steps + 1)
    edges = np.linspace(0, pulse.duration, steps + 1)
    even = averaged(pulse.edges, np.column_stack([signal.real, signal.imag]), edges) @ [1, 1j]
    power = np.abs(np.fft.fft(even, 4 * steps)) ** 2
    outside = np.abs(2 * np.pi * np.fft.fftfreq(4 * steps, edges[1])) > band
    return float(power[outside].sum() / power.sum()) if power.any() else 0.0


def _nominal_hamiltonian(setup: Setup) -> Operator:
    """The drift with each control at the value that leaves the model as written."""
    if not setup.channels:
        return setup.network.drift
    pairs = zip(setup.channels, setup.network.controls, strict=True)
    return total([setup.network.drift, *(channel.nominal * term for channel, term in pairs)])


def _heating(setup: Setup) -> list[str]:
    """Warn where counter-rotating terms make the local master equation unreliable.

    To first order, a term of strength g that only adds excitations, of energy Δ, mixes a weight
    |g/Δ|² of excited states into the ground state. Local jumps act on that weight, and so heat the
    system.
    """
    network, dressing = setup.network, defaultdict[int, float](float)
    for string, value in _nominal_hamiltonian(setup).strings.items():
        only_adds = string and not any(site_op.down for _, site_op in string)
        if only_adds and (gap := beat(network, string)):
            weight = abs(value / gap) ** 2 * network.multiplicity(string)
            for k in {k for k, _ in string}:
                dressing[k] += weight / network.groups[k].count
    shared = {k for jump in network.jumps for string in jump.strings for k, _ in string}
    lossy = [k for k in dressing if network.groups[k].site.jumps or k in shared]
    if not lossy or dressing[k := max(lossy, key=dressing.__getitem__)] < _DRESSING:
        return []
    return [
        f"The terms that change the number of excitations are so strong that the jumps on "
        f"{network.groups[k].part}, which ignore them, heat the system even in a cold bath. "
        "The local master equation is outside its range here."
    ]


def _step_responses(setup: Setup) -> list[str]:
    warnings = []
    for channel in setup.channels:
        if not isinstance(response := channel.filter, StepResponse):
            continue
        subject = f"The step response of controls.{channel.name}.filter"
        if abs(response.values[-1] - 1) > _GAIN_ERROR:
            warnings.append(
                f"{subject} ends at {response.values[-1]:.3g}, which is taken as the line's gain. "
                "If the strength includes that already, scale the response to end at 1."
            )
        if response.memory < setup.even_duration / setup.steps:
            warnings.append(
                f"{subject} is over within one step, at t = {response.memory:.3g}"
                f"{time_suffix(setup.has_units)}. Times in another unit need it in the header."
            )
    return warnings


def _picture(setup: Setup) -> list[str]:
    network = setup.network
    gaps = (abs(beat(network, string, rotating=False)) for string in network.stored.strings)
    if max(gaps, default=0) <= 1e-12 * network.quantum:
        return []
    return [
        "A stored term does not commute with the energies that the interaction picture leaves "
        "out, so the figures are those of that picture's state, and differ from the lab's."
    ]


def _lab_values(setup: Setup) -> list[str]:
    """Values that no device has, and that a slip in a prefix or a sign explains."""
    network, warnings = setup.network, []
    terms = _nominal_hamiltonian(setup)
    couplings = terms.where(lambda s: len(s) > 1 and any(op.charge for _, op in s))
    collective = (abs(x) * network.multiplicity(s) ** 0.5 for s, x in couplings.strings.items())
    if couplings.largest > 0.5 * min(group.site.frequency for group in network.groups):
        warnings.append("A coupling is comparable to the frequency; check its unit.")
    if 0 < max([couplings.largest, *collective]) * setup.duration < 1e-4:
        warnings.append("The couplings move next to nothing in time.duration; check their units.")
    for part, site in {group.part: group.site for group in network.groups}.items():
        if site.anharmonicity > 0:
            warnings += [f"The anharmonicity of {part} is positive, and a transmon's is negative."]
        is_meant = site.frequency < _NMR or site.n_bath * site.frequency > _ROOM_TEMPERATURE
        if not site.is_oscillator and site.n_bath > 10 and not is_meant:
            warnings += [f"The bath of {part} has n = {site.n_bath:.3g}; check the temperature."]
    return warnings
