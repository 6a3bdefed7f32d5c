"""The plain pulses that ours is held against: the baseline and the best sinusoid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ergopulse._figures import Gain, Rival, Sinusoid
from ergopulse._methods.scales import scales_of
from ergopulse._methods.sinusoid import FEWEST_POINTS, MOST_POINTS, Tone, band_of, best_sinusoid
from ergopulse._network.setup import Setup
from ergopulse._pulse import Pulse
from ergopulse._replay.effort import sweep_seconds
from ergopulse._replay.player import Player
from ergopulse._search.solver import pulse_of
from ergopulse._search.terrain import FINE, ROUGH, Terrain

# A ratio to a figure smaller than this many quanta would be round-off.
NEGLIGIBLE = 1e-9
# A scan for the sinusoid has about as many points as fit into this time.
_SCAN_SECONDS = 1.0
_CUTOFF_ROUNDS = 3


@dataclass(frozen=True)
class PlainPulse:
    """A sinusoid on each control that it uses, the main one first. Its `value` is rough."""

    pulse: Pulse
    tones: list[dict[str, Any]]
    value: float

    def with_figures(self, rival: Rival) -> Sinusoid:
        return Sinusoid(**rival, **self.tones[0], others=self.tones[1:] or None)


def compared_figure(setup: Setup) -> str:
    return "ergotropy" if setup.figure == "fidelity" else setup.figure


def find_sinusoid(player: Player, setup: Setup, pulse: Pulse) -> PlainPulse | None:
    """The best at no more than the pulse's cost, within the same limits."""
    figure, scales, cost = compared_figure(setup), scales_of(setup), pulse.cost
    fine = Terrain(player, [setup], figure, replace(FINE, tolerance=1e-4, fallback=2e-3))
    if cost <= fine.space.cost(fine.space.rest) * (1 + 1e-9):
        return None
    bands = [band_of(setup, scales, number, cost) for number in range(len(setup.channels))]
    fastest = max(scales.fastest, *(band.highest for band in bands))
    steps = min(max(48, int(2.5 * fastest * setup.duration)), setup.steps)
    rough = Terrain(player, [setup], figure, ROUGH, steps)
    values = pulse.values if fine.space.floor is None else pulse.values - fine.space.floor
    for terrain in (rough, fine):
        terrain.fit(values)
    strongest = pulse_of(setup, rough.space.rest + np.sqrt(cost / setup.duration))
    for _ in range(_CUTOFF_ROUNDS):
        seconds = sweep_seconds(rough.sized[0], strongest)
        effort = int(np.clip(_SCAN_SECONDS / seconds, FEWEST_POINTS, MOST_POINTS))
        threads = player.threads if seconds > 2e-4 else 1
        landscape = fine.landscape
        tones, values, height = best_sinusoid(
            landscape, rough.landscape, bands, cost, effort, threads
        )
        if not rough.fit(values):
            break
        fine.fit(values)
    return PlainPulse(
        pulse_of(setup, values), _described(setup, tones), landscape.objective.flipped(height)
    )


def _described(setup: Setup, tones: list[Tone]) -> list[dict[str, Any]]:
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


def judged(setup: Setup, figures: Rival) -> float | None:
    """The figure by which pulses are compared, at the time at which the goal is judged."""
    return ((figures.after_hold or {}) if setup.after_hold else figures).get(compared_figure(setup))


def best_gain(setup: Setup, ours: Rival, rivals: dict[str, Rival], start: float) -> Gain | None:
    """Where the goal is to discharge, what counts is the energy drawn from the `start`."""
    origin = start if setup.sign < 0 else 0.0
    values = {name: judged(setup, figures) for name, figures in {"": ours, **rivals}.items()}
    merits = {k: setup.sign * (value - origin) for k, value in values.items() if value is not None}
    own, over = merits.pop("", None), max(merits, key=merits.__getitem__, default=None)
    if own is None or over is None or merits[over] <= NEGLIGIBLE * setup.network.gap:
        return None
    figure = compared_figure(setup) if setup.sign > 0 else "energy drawn"
    return Gain(over=over, figure=figure, per_cent=(own / merits[over] - 1) * 100)
