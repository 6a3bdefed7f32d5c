"""The plain pulses that ours is held against: the baseline and the best sinusoid."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy  # loads `optimize` on first use, which is slow and which most runs do without

from ergopulse._analysis.replay import goal_value_of
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, ROUGH, AdaptiveLandscape
from ergopulse._optimization.multistart.local_runs import LocalRunner
from ergopulse._optimization.multistart.search import Search, coarse_space
from ergopulse._optimization.multistart.sinusoid import FEWEST_POINTS, MOST_POINTS, best_sinusoid
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.solution import Solution, shares_of, solution_of
from ergopulse._optimization.solver import DEFAULT_ITERATIONS
from ergopulse._optimization.spaces.scales import scales_of
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._optimization.spaces.tones import Tone, Tones, band_of
from ergopulse._problem.problem import Problem, resolve
from ergopulse._results.summary import Gain, Rival, Sinusoid
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.cost_model import propagation_seconds
from ergopulse._simulation.effort import FOR_A_SCAN
from ergopulse._simulation.simulator import Simulator

# A ratio to a figure smaller than this many quanta would be round-off.
NEGLIGIBLE = 1e-9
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


class Devices(NamedTuple):
    """The `family` from which a sinusoid chooses its device, and the `nominal` problem."""

    family: Family
    nominal: Problem


@dataclass(frozen=True)
class PlainPulse:
    """A sinusoid on each control that it uses, the main one first. Its solution's value is rough.

    With no limit at all, the figure may grow with the cost for ever (`is_unbounded`), or still be
    growing at the highest cost that was tried (`is_rising`). Against a design it has the free
    `parameters` that it chose for its own device.
    """

    solution: Solution
    tones: list[dict[str, Any]]
    limit: CostLimit = "pulse"
    is_unbounded: bool = False
    is_rising: bool = False
    parameters: dict[str, Any] | None = None

    @property
    def caveats(self) -> list[str]:
        if self.is_unbounded:
            return [
                "With no limit, a dearer sinusoid always stores more, so no gain is stated. The "
                "one shown is held to the pulse's cost."
            ]
        if self.is_rising:
            return [
                "With no limit, the sinusoid still gained at the highest cost tried, so the gain "
                "may be too high; give a budget or max_amplitude."
            ]
        return []

    def with_figures(self, rival: Rival) -> Sinusoid:
        return Sinusoid(
            **rival,
            **self.tones[0],
            others=self.tones[1:] or None,
            parameters=self.parameters or None,
        )


def compared_figure(setup: Setup) -> str:
    return "ergotropy" if setup.figure == "fidelity" and setup.goal is None else setup.figure


def cost_limit(problem: Problem, setup: Setup, value: float | None) -> CostLimit:
    """What bounds the cost of a rival to a pulse whose goal has this `value`.

    Where the cost is part of the goal, a rival that spends more has not done better. A pulse that
    misses the value asked for has not saved on cost, so that case is like any other.
    """
    wanted = resolve(problem).wanted if problem.time.optimize == "none" else None
    reaches = wanted is not None and (
        value is None or setup.sign * (value - wanted) >= -_MISS * abs(wanted)
    )
    is_priced = problem.method.name == "krotov" and bool(problem.method.penalty)
    if reaches or is_priced or problem.goal.within is not None:
        return "pulse"
    return "none" if setup.budget is None else "budget"


def find_sinusoid(
    simulator: Simulator, best: Solution, limit: CostLimit, devices: Devices | None = None
) -> PlainPulse | None:
    """The best within the problem's limits on the amplitude, and this one on the cost.

    A scan has only so many points, so a wide one could miss a cheap sinusoid that a narrow one
    finds. The costs are therefore tried in turn, from the pulse's own up.
    """
    setup, spent, scales = best.setup, best.pulse.cost, scales_of(best.setup)
    ends = [setup] if devices is None else devices.family.ends
    peaks = sum(max(end.time_in(c) for end in ends) * c.peak**2 for c in setup.channels)
    most = {"pulse": spent, "budget": min(setup.budget or 0.0, peaks), "none": peaks}[limit]
    is_open = bool(np.isinf(most))
    if is_open and scales.is_linear and setup.sign > 0 and setup.goal is None:
        rival = _best_within(simulator, best, spent, devices)
        return rival and replace(rival, limit="pulse", is_unbounded=True)
    if is_open:
        pairs = zip(setup.channels, scales.amplitudes, strict=True)
        usual = sum(setup.time_in(channel) * amplitude**2 for channel, amplitude in pairs)
        first = max(_WIDER * spent, baseline(setup).cost, usual)
        costs = [spent, first, _WIDER * first]
    else:
        costs = [spent, most] if most > _WIDER * spent else [most]
    leader, is_rising = None, False
    for cost in costs:
        rival = _best_within(simulator, best, cost, devices)
        if leader is None or rival is None:
            leader = leader or rival
            continue
        gain, scale = rival.solution.value - leader.solution.value, leader.solution.local_run.scale
        is_rising = gain > _LEVEL * max(scale, setup.network.gap if setup.goal is None else 0)
        leader = rival if gain > _MISS * scale else leader
        if not is_rising:
            break
    return leader and replace(leader, limit=limit, is_rising=is_open and is_rising)


def most_powerful_sinusoid(
    simulator: Simulator, best: Solution, longest: float, limit: CostLimit
) -> tuple[float, float]:
    """The greatest gain per unit time of a sinusoid up to the `longest`, and its duration."""
    setup, pulse, tried = best.setup, best.pulse, {}

    def weakness(duration: float) -> float:
        other, stretch = replace(setup, duration=float(duration)), duration / setup.duration
        values = pulse.values / stretch**0.5 if limit == "pulse" else pulse.values
        stretched = replace(best, setup=other, pulse=other.pulse(pulse.edges * stretch, values))
        rival = find_sinusoid(simulator, stretched, limit)
        gained = 0.0 if rival is None else rival.solution.value - best.at_start
        tried[other.duration] = gained / duration
        return -gained / duration

    durations = np.unique(np.minimum(setup.duration * _STRETCH ** np.arange(-2, 4), longest))
    top = min(durations, key=weakness)
    bounds = top / _STRETCH, min(top * _STRETCH, longest)
    scipy.optimize.minimize_scalar(weakness, bounds=bounds, options={"xatol": 0.02 * top})
    return max((power, duration) for duration, power in tried.items())


def _best_within(
    simulator: Simulator, best: Solution, cost: float, devices: Devices | None
) -> PlainPulse | None:
    setup, steps = replace(best.setup, ensemble=()), len(best.pulse.values)
    whole = SearchSpace(setup, steps).whole
    if cost <= whole.cost(whole.rest) * (1 + 1e-9):
        resting = _described(setup, [Tone(0.0, 0.0, 0.0, c.rest) for c in setup.channels])
        # Controls at rest are a sinusoid too, and on a chosen device they are not the baseline.
        return devices and PlainPulse(replace(best, setup=setup), resting)
    family, scanned, setups = None, [np.zeros(0)], [setup]
    if devices is not None:
        family, problems = devices.family, (best.problem, devices.nominal)
        scanned = [shares_of(problem, family) for problem in problems]
        setups += [family.members_at(scanned[1])[0], *family.ends]
    scales = [(device, scales_of(device)) for device in setups]
    bands = [band_of(scales, number, cost) for number in range(len(setup.channels))]
    tones = Tones(replace(setup, steps=steps), bands, cost)
    space = SearchSpace(setup, steps, family, tones)
    fastest = max(scales[0][1].fastest, *(band.highest for band in bands))
    fewer = min(
        max(48, 16 * (len(setup.ends) - 1), int(2.5 * fastest * setup.even_duration)), steps
    )
    if family is not None or setup.aim.has_running_terms:
        fewer = max(fewer, coarse_space(space, cost).steps)
    fine = AdaptiveLandscape(simulator, space, replace(FINE, tolerance=1e-4, fallback=2e-3))
    rough = AdaptiveLandscape(simulator, replace(space, steps=fewer), ROUGH, is_rough=True)
    for adaptive in (rough, fine):
        adaptive.fit_to_pulse([setup], best.pulse.values)
    strongest = setup.pulse(
        rough.pulse.edges,
        rough.space.whole.rest + (cost / max(map(setup.time_in, setup.channels))) ** 0.5,
    )
    runner = LocalRunner(SearchLog(), simulator.threads)
    search = Search(fine, rough, (), None, 0, DEFAULT_ITERATIONS, None, runner)
    for _ in range(_CUTOFF_ROUNDS):
        seconds = propagation_seconds(rough.truncated[0], strongest)
        effort = int(np.clip(FOR_A_SCAN / seconds, FEWEST_POINTS, MOST_POINTS))
        run = best_sinusoid(
            search, tones, scanned, effort, simulator.threads if seconds > 2e-4 else 1
        )
        # A low rank blurs the scan but hides nothing from it, and the fine landscape has more.
        if not (rough.limits_the_energy and rough.fit(run.point)):
            break
        fine.fit(run.point)
    solution = solution_of(best.problem, space, run)
    device, coordinates = solution.setup, run.parameters[len(scanned[0]) :]
    grid = space.whole.stretched(np.diff(device.ends))
    described = _described(device, tones.described(grid, coordinates))
    names = [] if family is None else [free.name for free in family.free.each]
    chosen = {name: dict(device.parameters)[name] for name in names}
    return PlainPulse(solution, described, parameters=chosen)


def _described(setup: Setup, tones: list[Tone]) -> list[dict[str, Any]]:
    pairs = sorted(zip(setup.channels, tones, strict=True), key=lambda pair: not pair[0].harmonic)
    used = [(c, tone) for c, tone in pairs if tone.amplitude or tone.offset != c.rest] or pairs[:1]
    described = []
    for channel, tone in used:
        carrier = channel.harmonic * channel.carrier if channel.quadratures else 0.0
        in_the_lab = tone._replace(frequency=tone.frequency + carrier)
        described.append({"control": channel.name, **in_the_lab._asdict()})
    return described


def is_negligible(size: float, setup: Setup) -> bool:
    """Whether a value of the goal is too small to divide by."""
    return size <= NEGLIGIBLE * setup.network.gap * abs(setup.aim.core({})[1])


def best_gain(setup: Setup, ours: Rival, rivals: dict[str, Rival], start: float) -> Gain | None:
    """Where the goal is to discharge, what counts is the energy drawn from the `start`."""
    origin = start if setup.sign < 0 and setup.goal is None else 0.0
    figure = compared_figure(setup)
    values = {k: goal_value_of(setup, rival, figure) for k, rival in {"": ours, **rivals}.items()}
    merits = {k: setup.sign * (value - origin) for k, value in values.items() if value is not None}
    merit, over = merits.pop("", None), max(merits, key=merits.__getitem__, default=None)
    if merit is None or over is None:
        return None
    size = abs(merits[over]) if setup.goal else merits[over]  # a formula may be negative
    if is_negligible(size, setup):
        return None
    figure = figure if setup.sign > 0 else "energy drawn"
    per_cent = (merit / size - merits[over] / size) * 100
    return Gain(over=over, figure="goal_value" if setup.goal else figure, per_cent=per_cent)
