"""The plain pulses that ours is held against: the baseline and the best sinusoid."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import scipy  # loads `optimize` on first use, which is slow and which most runs do without

from ergopulse._analysis.replay import goal_value_of
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, ROUGH, AdaptiveLandscape
from ergopulse._optimization.landscapes.scales import scales_of
from ergopulse._optimization.methods.sinusoid import (
    FEWEST_POINTS,
    MOST_POINTS,
    Tone,
    band_of,
    best_sinusoid,
)
from ergopulse._optimization.solver import Solution, pulse_of
from ergopulse._problem.problem import Problem, resolve
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import Gain, Rival, Sinusoid
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.cost_model import propagation_seconds
from ergopulse._simulation.simulator import Simulator

# A ratio to a figure smaller than this many quanta would be round-off.
NEGLIGIBLE = 1e-9
# A scan for the sinusoid has about as many points as fit into this time.
_SCAN_SECONDS = 1.0
_CUTOFF_ROUNDS = 3
# From one scan to the next, the cost grows at least so many times.
_WIDER = 4
# A sinusoid that gains less than this share from a wider scan has levelled off.
_LEVEL = 0.01
# The ratio between the durations at which a sinusoid's power is first tried.
_STRETCH = 4 / 3
# The relative error of a figure that a search computed.
_MISS = 1e-4

CostLimit = Literal["budget", "pulse", "none"]


@dataclass(frozen=True)
class PlainPulse:
    """A sinusoid on each control that it uses, the main one first. Its `value` is rough.

    With no limit at all, the figure may grow with the cost for ever (`is_unbounded`), or still be
    growing at the highest cost that was tried (`is_rising`). Against a design it has a `device` of
    its own, with the free `parameters` that it chose.
    """

    pulse: Pulse
    tones: list[dict[str, Any]]
    value: float
    limit: CostLimit = "pulse"
    is_unbounded: bool = False
    is_rising: bool = False
    device: Setup | None = None
    parameters: dict[str, Any] | None = None

    @property
    def caveats(self) -> list[str]:
        if self.is_unbounded:
            return [
                "With no limit, a dearer sinusoid always stores more, so no gain is stated. The "
                "one shown is held to the pulse's cost."
            ]
        return [
            "With no limit, the sinusoid still gained at the highest cost tried, so the gain may "
            "be too high; give a budget or max_amplitude."
        ] * self.is_rising

    def with_figures(self, rival: Rival) -> Sinusoid:
        return Sinusoid(
            **rival,
            **self.tones[0],
            others=self.tones[1:] or None,
            parameters=self.parameters or None,
        )


def compared_figure(setup: Setup) -> str:
    return "ergotropy" if setup.figure == "fidelity" else setup.figure


def cost_limit(problem: Problem, setup: Setup, value: float | None) -> CostLimit:
    """What bounds the cost of a rival to a pulse whose goal's figure is `value`.

    Where the cost is part of the goal, a rival that spends more has not done better. A pulse that
    misses the value asked for has not saved on cost, so that case is like any other.
    """
    wanted = resolve(problem).wanted if problem.time.optimize == "none" else None
    reaches = wanted is not None and (
        value is None or setup.sign * (value - wanted) >= -_MISS * wanted
    )
    is_priced = problem.method.name == "krotov" and bool(problem.method.penalty)
    if reaches or is_priced or problem.goal.within is not None:
        return "pulse"
    return "none" if setup.budget is None else "budget"


def find_sinusoid(
    simulator: Simulator, setup: Setup, pulse: Pulse, limit: CostLimit
) -> PlainPulse | None:
    """The best within the problem's limits on the amplitude, and this one on the cost.

    A scan has only so many points, so a wide one could miss a cheap sinusoid that a narrow one
    finds. The costs are therefore tried in turn, from the pulse's own up.
    """
    scales = scales_of(setup)
    peaks = setup.duration * sum(channel.peak**2 for channel in setup.channels)
    most = {"pulse": pulse.cost, "budget": min(setup.budget or 0.0, peaks), "none": peaks}[limit]
    is_open = bool(np.isinf(most))
    if is_open and scales.is_linear and setup.sign > 0:
        found = _best_within(simulator, setup, pulse, pulse.cost)
        return found and replace(found, limit="pulse", is_unbounded=True)
    if is_open:
        usual = setup.duration * sum(amplitude**2 for amplitude in scales.amplitudes)
        first = max(_WIDER * pulse.cost, baseline(setup).cost, usual)
        costs = [pulse.cost, first, _WIDER * first]
    else:
        costs = [pulse.cost, most] if most > _WIDER * pulse.cost else [most]
    best, is_rising = None, False
    for cost in costs:
        found = _best_within(simulator, setup, pulse, cost)
        if best is None or found is None:
            best = best or found
            continue
        gain = setup.sign * (found.value - best.value)
        is_rising = gain > _LEVEL * max(abs(best.value), setup.network.gap)
        best = found if gain > _MISS * abs(best.value) else best
        if not is_rising:
            break
    return best and replace(best, limit=limit, is_rising=is_open and is_rising)


def most_powerful_sinusoid(
    simulator: Simulator, best: Solution, longest: float, limit: CostLimit
) -> tuple[float, float]:
    """The greatest gain per unit time of a sinusoid up to the `longest`, and its duration."""
    setup, pulse, tried = best.setup, best.pulse, {}

    def weakness(duration: float) -> float:
        other = replace(setup, duration=float(duration))
        stretched = other.pulse(pulse.edges * (duration / setup.duration), pulse.values)
        if limit == "pulse":
            stretched = other.pulse(
                stretched.edges, pulse.values * (setup.duration / duration) ** 0.5
            )
        found = find_sinusoid(simulator, other, stretched, limit)
        gained = 0.0 if found is None else setup.sign * (found.value - best.at_start)
        tried[other.duration] = gained / duration
        return -gained / duration

    durations = np.unique(np.minimum(setup.duration * _STRETCH ** np.arange(-2, 4), longest))
    top = min(durations, key=weakness)
    bounds = top / _STRETCH, min(top * _STRETCH, longest)
    scipy.optimize.minimize_scalar(weakness, bounds=bounds, options={"xatol": 0.02 * top})
    return max((power, duration) for duration, power in tried.items())


def _best_within(
    simulator: Simulator, setup: Setup, pulse: Pulse, cost: float
) -> PlainPulse | None:
    figure, scales = compared_figure(setup), scales_of(setup)
    fine = AdaptiveLandscape(
        simulator, [setup], figure, replace(FINE, tolerance=1e-4, fallback=2e-3)
    )
    if cost <= fine.space.cost(fine.space.rest) * (1 + 1e-9):
        return None
    bands = [band_of(setup, scales, number, cost) for number in range(len(setup.channels))]
    fastest = max(scales.fastest, *(band.highest for band in bands))
    steps = min(max(48, int(2.5 * fastest * setup.duration)), setup.steps)
    rough = AdaptiveLandscape(simulator, [setup], figure, ROUGH, steps)
    values = pulse.values if fine.space.floor is None else pulse.values - fine.space.floor
    for adaptive in (rough, fine):
        adaptive.fit(values)
    strongest = pulse_of(setup, rough.space.rest + np.sqrt(cost / setup.duration))
    for _ in range(_CUTOFF_ROUNDS):
        seconds = propagation_seconds(rough.truncated[0], strongest)
        effort = int(np.clip(_SCAN_SECONDS / seconds, FEWEST_POINTS, MOST_POINTS))
        threads = simulator.threads if seconds > 2e-4 else 1
        landscape = fine.landscape
        tones, values, height = best_sinusoid(
            landscape, rough.landscape, bands, cost, effort, threads
        )
        # A low rank blurs the scan but hides nothing from it, and the fine landscape has more.
        if not (rough.limits_the_energy and rough.fit(values)):
            break
        fine.fit(values)
    return PlainPulse(
        pulse_of(setup, values), described_tones(setup, tones), landscape.objective.flipped(height)
    )


def described_tones(setup: Setup, tones: list[Tone]) -> list[dict[str, Any]]:
    pairs = sorted(zip(setup.channels, tones, strict=True), key=lambda pair: not pair[0].harmonic)
    used = [(c, tone) for c, tone in pairs if tone.amplitude or tone.offset != c.rest] or pairs[:1]
    return [
        {
            "control": channel.name,
            **tone._asdict(),
            "frequency": tone.frequency + channel.quadratures * channel.harmonic * channel.carrier,
        }
        for channel, tone in used
    ]


def best_gain(setup: Setup, ours: Rival, rivals: dict[str, Rival], start: float) -> Gain | None:
    """Where the goal is to discharge, what counts is the energy drawn from the `start`."""
    origin = start if setup.sign < 0 and setup.goal is None else 0.0
    figure = compared_figure(setup)
    values = {name: goal_value_of(setup, own, figure) for name, own in {"": ours, **rivals}.items()}
    merits = {k: setup.sign * (value - origin) for k, value in values.items() if value is not None}
    own, over = merits.pop("", None), max(merits, key=merits.__getitem__, default=None)
    if own is None or over is None:
        return None
    size = abs(merits[over]) if setup.goal else merits[over]  # a formula may be negative
    if size <= NEGLIGIBLE * setup.network.gap:
        return None
    figure = figure if setup.sign > 0 else "energy drawn"
    per_cent = (own / size - merits[over] / size) * 100
    return Gain(over=over, figure="goal_value" if setup.goal else figure, per_cent=per_cent)
