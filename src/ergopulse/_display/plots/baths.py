"""Each bath's spectrum against the system's transitions, and the error of its fit."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ergopulse._analysis.bath_lines import bath_lines
from ergopulse._analysis.result_data import ResultData
from ergopulse._baths.environment import Environment
from ergopulse._baths.exponentials import fitted_rates
from ergopulse._charts.scales import plain_numbers
from ergopulse._charts.style import BASELINE, OURS, Panel
from ergopulse._display.plots.axes import add_legend, shortened, show_from_zero
from ergopulse._problem.problem import resolve
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.messages import Messages
from ergopulse._setup.bath_transitions import driven_spread
from ergopulse._setup.setup import Setup
from ergopulse._simulation.given_pulse import fit

_MOST_BATHS = 4


def panels(data: ResultData) -> Iterator[Panel]:
    """One table with `over` makes many baths, of which the first is drawn."""
    setup = resolve(data.problem)
    keys = [bath.environment.key for bath in setup.network.baths]
    for number in [keys.index(key) for key in dict.fromkeys(keys)][:_MOST_BATHS]:
        bath, lines = setup.network.baths[number], bath_lines(setup, number)
        low, high = min(lines[0].min(), 0), max(lines[0].max(), 0)
        margin = max(high - low, bath.environment.transitions.width, bath.environment.scale / 4)
        window = max(low - margin, bath.environment.band[0]), high + 1.5 * margin
        yield partial(_spectrum, setup, bath.environment, lines, window)
        if bath.approximation == "none" and data.memory and data.memory.exponentials:
            played, pulse = fit(setup, data.pulse, Messages())
            driven = bath.environment.driven(driven_spread(played, pulse, hold=setup.repeat > 1))
            yield partial(_fit, setup, driven, data.memory.exponentials, window[1])


def _spectrum(
    setup: Setup,
    environment: Environment,
    lines: tuple[Array, Array],
    window: tuple[float, float],
    axes: Axes,
) -> str:
    unit, low = _frequency_axis(setup, axes), min(window[0], 0)
    frequencies = np.linspace(low, window[1], 1200)
    frequencies = frequencies[frequencies != 0]
    rates = environment.rate(frequencies)
    (curve,) = axes.plot(frequencies / unit, rates, color=OURS, label="spectrum")
    places, strengths = lines
    top, is_shown = rates.max() or 1.0, places >= window[0]
    heights = top * strengths[is_shown] / strengths.max()
    axes.vlines(places[is_shown] / unit, 0, heights, color=BASELINE, linewidth=0.9)
    (stems,) = axes.plot([], [], color=BASELINE, linewidth=0.9, label="transitions, by strength")
    axes.set(ylabel="Γ (1/ns)" if setup.has_units else "Γ", xlim=(low / unit, window[1] / unit))
    show_from_zero(axes, 0, top, 0)
    add_legend(axes, [curve, stems])
    return f"the bath {_name(environment)}"


def _fit(setup: Setup, driven: Environment, count: int, highest: float, axes: Axes) -> str:
    unit, (frequencies, rates, errors) = _frequency_axis(setup, axes), fitted_rates(driven, count)
    is_shown = np.abs(frequencies) <= highest
    relative = errors[is_shown] / (rates[is_shown].max() or 1.0)
    axes.semilogy(frequencies[is_shown] / unit, relative.clip(1e-16), color=OURS)
    axes.set(ylabel="error / largest rate")
    plain_numbers(axes.yaxis)
    return f"the fit of {_name(driven)}"


def _frequency_axis(setup: Setup, axes: Axes) -> float:
    axes.set_xlabel("frequency (GHz)" if setup.has_units else "angular frequency")
    return 2 * math.pi if setup.has_units else 1.0


def _name(environment: Environment) -> str:
    return shortened(environment.key.removeprefix("baths."), 20)
