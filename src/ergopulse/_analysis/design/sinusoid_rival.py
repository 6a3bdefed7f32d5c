"""The best sinusoid for a design's goal, on a device whose parameters it chooses for itself."""

import math
from dataclasses import replace

import numpy as np

from ergopulse._analysis.rivals import CostLimit, PlainPulse, described_tones, find_sinusoid
from ergopulse._expressions.arithmetic import Formula
from ergopulse._optimization.design.design_search import DesignSearch
from ergopulse._optimization.design.design_space import DesignSpace, Waveforms
from ergopulse._optimization.design.designer import Realised, device_coordinates, realised
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.landscapes.scales import scales_of
from ergopulse._optimization.methods.sinusoid import Tone, band_of
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.solver import DEFAULT_ITERATIONS
from ergopulse._problem.schema.tables import Method
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Channel, Setup
from ergopulse._simulation.simulator import Simulator

# Where only the goal prices the cost, a sinusoid may be so many times as strong as the pulse.
_STRONGER = 4


def design_cost_limit(setup: Setup) -> CostLimit:
    """With no budget, no amplitude limit and no price, only their ranges limit the shapes."""
    if setup.budget is not None:
        return "budget"
    is_limited = all(channel.is_limited for channel in setup.channels)
    return "none" if is_limited or "cost" in setup.aim.figures else "pulse"


def rival_sinusoid(plan: Plan, designs: list[Realised], simulator: Simulator) -> PlainPulse | None:
    """The first of the `designs` is the best. The sinusoids scanned on their devices are starts."""
    assert plan.family is not None
    best, limit = designs[0], design_cost_limit(plan.setup)
    if best.pulse is None:
        return None
    in_the_device = device_coordinates(plan.family)
    is_open = limit == "none" and not all(channel.is_limited for channel in best.setup.channels)
    scanned = [
        (own.shares, find_sinusoid(simulator, own.setup, own.pulse, "pulse" if is_open else limit))
        for own in designs[: 1 + in_the_device.any()]
        if own.pulse is not None
    ]
    if plan.setup.goal is None and not in_the_device.any():
        return scanned[0][1]
    problem = plan.problem
    if plan.setup.goal is None and plan.setup.figure == "fidelity":  # as for any pulse's rival
        problem = problem.replace({"goal.maximize": "ergotropy"})
    family = Family(problem, with_ensemble=False)
    setup = replace(plan.setup, budget=best.pulse.cost if limit == "pulse" else plan.setup.budget)
    if setup.budget == 0:
        return None
    waveforms = _waveforms(family, best, setup.budget)
    space = DesignSpace(family, setup, waveforms, len(best.pulse.values))
    search = DesignSearch(space, Method(), DEFAULT_ITERATIONS, SearchLog(), simulator)
    box, fixed = search.whole_box.copy(), np.flatnonzero(~in_the_device)
    box[:, fixed] = family.free.nominal[fixed]
    given = [
        _point(space, shares, plain).clip(*box[:, :, None]) for shares, plain in scanned if plain
    ]
    if (found := search.best(given, box)) is None:
        return None
    own, design = realised(found.space, found.local_run), space.design(found.local_run.values)
    assert own.pulse is not None
    tones = [_tone(design.names, k, channel) for k, channel in enumerate(own.setup.channels)]
    values = dict(own.setup.parameters)
    chosen = {
        one.name: values[one.name]
        for one, used in zip(family.free.owners, in_the_device, strict=True)
        if used
    }
    device = replace(own.setup, figure=best.setup.figure)
    described = described_tones(own.setup, tones)
    return PlainPulse(own.pulse, described, found.value, limit, device=device, parameters=chosen)


def _names(number: int) -> list[str]:
    return [f"sinusoid_{field}_{number}" for field in Tone._fields]


def _waveforms(family: Family, best: Realised, budget: float | None) -> Waveforms:
    """Each phase is that at half time, where it depends least on the frequency."""
    assert best.pulse is not None
    ends = [family.members_at(np.full(len(family.free), end))[0] for end in (0.0, 1.0)]
    shortest = max(min(own.duration for own in (*ends, best.setup)), best.setup.duration / 4)
    usual = best.setup.duration * sum(x * x for x in scales_of(best.setup).amplitudes)
    cost = budget or _STRONGER**2 * max(best.pulse.cost, usual)
    devices = [(own, scales_of(own)) for own in (*ends, best.setup)]
    formulas, variables = [], {}
    for number, channel in enumerate(best.setup.channels):
        amplitude, frequency, phase, offset = _names(number)
        highest = max(band_of(*device, number, cost).highest for device in devices)
        highest = min(highest, math.pi * len(best.pulse.values) / best.setup.duration)
        # The ramp, and a phase at which it starts slowly, leave room above the plain amplitude.
        strongest = (channel.high - channel.low) / 2
        if budget is not None or math.isinf(strongest):
            strongest = min(strongest, 2 * math.sqrt(2 * cost / shortest))
        variables[amplitude] = 0.0, strongest
        variables[frequency] = -highest * channel.quadratures, highest
        variables[phase] = -2 * math.pi, 2 * math.pi
        angle = f"({frequency}*(t - tau/2) + {phase})"
        text = f"{amplitude}*exp(-1j*{angle})" if channel.quadratures else f"{amplitude}*cos{angle}"
        if channel.low != -channel.high:
            variables[offset], text = (channel.low, channel.high), f"{offset} + {text}"
        formulas.append(Formula(text, "the sinusoid"))
    return Waveforms(tuple(formulas), variables, ramped=True)


def _point(space: DesignSpace, shares: Array, plain: PlainPulse) -> Array:
    """A scanned sinusoid on the device with these coordinates."""
    values, tones = dict[str, float](), {tone["control"]: tone for tone in plain.tones}
    device = space.family.members_at(shares)[0]
    for number, channel in enumerate(device.channels):
        tone = tones.get(channel.name) or Tone(0.0, 0.0, 0.0, channel.rest)._asdict()
        frequency = tone["frequency"] - channel.quadratures * channel.harmonic * channel.carrier
        phase = math.remainder(tone["phase"] + frequency * device.duration / 2, 2 * math.pi)
        own = tone["amplitude"], frequency, phase, tone["offset"]
        values |= dict(zip(_names(number), own, strict=True))
    ranges = space.waveforms.variables.items()
    more = [(values[name] - low) / (high - low) for name, (low, high) in ranges]
    return space.point(np.append(shares, more), np.zeros(0))


def _tone(names: dict[str, float], number: int, channel: Channel) -> Tone:
    amplitude, frequency, phase, offset = (
        float(names.get(n, channel.rest)) for n in _names(number)
    )
    return Tone(
        amplitude, frequency, float(phase - frequency * names["tau"] / 2) % (2 * math.pi), offset
    )
