"""A problem in plain numbers: no units, no arithmetic, and every default filled in."""

import math
from dataclasses import dataclass

import numpy as np

from ergopulse._arrays import Array
from ergopulse._problem.fields import State
from ergopulse._problem.model import Model
from ergopulse._pulse import Pulse

# The multiple of the charger's frequency at which a control is resonant.
HARMONICS = {"drive": 1, "squeezing": 2, "coupling": 0, "detuning": 0}


@dataclass(frozen=True)
class Mode:
    """The charger or one cell. `levels` is None where the cutoff is left to the product."""

    kind: str
    frequency: float
    anharmonicity: float
    decay: float
    n_bath: float
    dephasing: float
    levels: int | None
    start: State

    @property
    def is_noisy(self) -> bool:
        return self.decay > 0 or self.dephasing > 0

    @property
    def most_levels(self) -> float:
        """How many levels rise in energy before the ladder turns over."""
        if self.anharmonicity >= 0:
            return math.inf
        return math.ceil(self.frequency / -self.anharmonicity) + 1


@dataclass(frozen=True)
class Device:
    """A charger with its cells."""

    charger: Mode
    cells: tuple[Mode, ...]
    couplings: tuple[float, ...]
    counter_rotating: bool
    links: tuple[tuple[int, int], ...]
    link_coupling: float
    count_links: bool

    @property
    def quantum(self) -> float:
        """The unit of energy: ħω of a cell, or the mean of unequal cells."""
        return math.fsum(cell.frequency for cell in self.cells) / len(self.cells)


@dataclass(frozen=True)
class Channel:
    """One control, with a column of the pulse or, as I and Q, with two."""

    name: str
    strength: float
    quadratures: bool = False
    guess: float | Pulse | str | None = None
    max_amplitude: float | None = None
    bandwidth: float | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (f"{self.name}_i", f"{self.name}_q") if self.quadratures else (self.name,)


@dataclass(frozen=True)
class Setup:
    """Everything that a calculation needs. `carrier` is the frame's frequency, 0 in the lab."""

    physics: Device | Model
    channels: tuple[Channel, ...]
    carrier: float
    duration: float
    steps: int
    ramp: float
    hold: float
    figure: str
    target: complex | None
    budget: float | None
    at_least: float | None
    representation: str
    has_units: bool

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for channel in self.channels for column in channel.columns)

    @property
    def edges(self) -> Array:
        return np.linspace(0, self.duration, self.steps + 1)

    def channel(self, name: str) -> Channel | None:
        """The device's control of this name. A user's model gives its names no meaning."""
        if isinstance(self.physics, Model):
            return None
        return next((channel for channel in self.channels if channel.name == name), None)
