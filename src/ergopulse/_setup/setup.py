"""A problem in plain numbers: no units, and every default filled in."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ergopulse._expressions.arithmetic import Formula
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator, raising_part
from ergopulse._pulses.filters import Filter
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.arrays import Array
from ergopulse._setup.goal_formula import GoalFormula
from ergopulse._setup.timeline import During, Timeline

# κ for κ S(t), samples, a formula, or the name of a file that is read before a run starts.
Signal = float | Pulse | Formula | str
_USUAL_STEPS = 1000


@dataclass(frozen=True)
class Channel:
    """One control, with a column of the pulse or, as I and Q, with two.

    `rate` is how fast ε = 1 turns a member. If its operator adds or takes `harmonic` excitations
    it can ride on `harmonic` times its `carrier`; `resting` is the part of that which the
    interaction picture has taken out. Without the `rwa`, I and Q drive the whole operator.
    `nominal` is the value at which it leaves the model as written, and `is_drive` marks the
    control that the paper's baseline plays. A `filter` that is text names a file, as for a signal.
    A `formula` is played on top of the pulse, which is how a baseline's is replayed. A
    control that `is_demodulated` is a real field, played as I and Q in a rotating frame. A
    control with a `shape` plays that formula's values on the steps, which are then not free. One
    that `is_rate` multiplies the rate of a jump, and is never negative. It acts `during` some
    stages, and is zero in the others.
    """

    name: str
    strength: float
    rate: float
    harmonic: int = 0
    carrier: float = 0.0
    resting: float = 0.0
    quadratures: bool = False
    rwa: bool = True
    nominal: float = 0.0
    is_drive: bool = False
    guess: Signal | None = None
    baseline: Signal | None = None
    low: float = -math.inf
    high: float = math.inf
    bandwidth: float | None = None
    filter: Filter | str | None = None
    formula: Formula | None = None
    is_demodulated: bool = False
    shape: Formula | None = None
    is_rate: bool = False
    during: During = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (f"{self.name}_i", f"{self.name}_q") if self.quadratures else (self.name,)

    @property
    def plays_a_pair(self) -> bool:
        """Whether it multiplies two terms of the Hamiltonian, as I and Q."""
        return (self.quadratures and self.rwa) or self.is_demodulated

    @property
    def is_limited(self) -> bool:
        return self.high < math.inf

    @property
    def peak(self) -> float:
        return max(-self.low, self.high)

    @property
    def rest(self) -> float:
        """The value within its limits that is nearest to off."""
        return min(max(0.0, self.low), self.high)


class Dynamics(NamedTuple):
    """All that a representation depends on. `quadratures` has a flag for each control."""

    network: Network
    quadratures: tuple[bool, ...]
    carrier: float
    holds: bool
    target: complex | None
    representation: str

    def hamiltonians(self, network: Network) -> tuple[Operator, ...]:
        """The drift and the factor of each played column, for this network in any grouping."""
        terms = [network.drift - self.carrier * network.number if self.carrier else network.drift]
        for operator, is_pair in zip(network.controls, self.quadratures, strict=True):
            if is_pair and (raising := raising_part(operator)):
                # Under the RWA, I cos ωt + Q sin ωt multiplies the raising part by (I + iQ) / 2.
                up, down = raising[0], raising[0].adjoint()
                terms += [0.5 * (up + down), 0.5j * (up - down)]
            else:
                terms.append(operator)
        return *terms, *network.shaped, *self.switches(network).values()

    def switches(self, network: Network) -> dict[int, Operator]:
        """What each kind of stage adds to the drift, by its column. The hold is the last."""
        first = 1 + len(self.quadratures) + sum(self.quadratures) + len(network.shaped)
        held = [network.held - network.drift] if self.holds else []
        return dict(enumerate([*network.staged, *held], first))

    def term_of(self, column: int) -> int:
        """The number of the control or shape that a column plays. Both count from 1."""
        pairs = enumerate(self.quadratures, 1)
        owners = [k for k, is_pair in pairs for _ in range(2 if is_pair else 1)]
        return [0, *owners][column] if column <= len(owners) else column - sum(self.quadratures)


class Variant(NamedTuple):
    """A member of an ensemble: the problem's keys that it changes, and its network."""

    changes: dict[str, Any]
    network: Network


@dataclass(frozen=True)
class Setup:
    """Everything that a calculation needs. `carrier` is the frame's frequency, 0 in the lab.

    `channels` and `shapes` go with the network's `controls` and `shaped`. `sign` is −1 where
    the goal is the least of its figure, and `wanted` is the value to reach at the least cost.
    `timing` says how the duration is chosen, as `time.optimize` does. If the user chose the
    `steps`, the setup `samples_formulas` in time at their midpoints.

    The members of the `ensemble` are built as they are asked for. With random parameters there are
    so many `draws`, and member i has the draw i % `draws`. `parameters` has the nominal values of
    the problem's parameters, as a file would hold them, and those called `free` are to be chosen.

    Where the `goal` is a formula, `figure` is only the one by which a search judges its cutoffs.
    The pulse spans all stages of the `timeline`, and its hold is one more.
    The pulse and its hold make a pass. Figures are those of the last of `repeat` passes.
    """

    network: Network
    channels: tuple[Channel, ...]
    shapes: tuple[Signal, ...]
    carrier: float
    duration: float
    steps: int
    ramp: float
    hold: float
    figure: str
    sign: int
    after_hold: bool
    target: complex | None
    budget: float | None
    wanted: float | None
    representation: str
    accuracy: float
    has_units: bool
    order: int | None = None
    timing: str = "none"
    samples_formulas: bool = False
    goal: GoalFormula | None = None
    free: tuple[str, ...] = ()
    repeat: float = 1.0
    timeline: Timeline = field(default_factory=Timeline)
    ensemble: Sequence[Variant] = field(default=(), compare=False)
    draws: int = field(default=0, compare=False)
    parameters: tuple[tuple[str, Any], ...] = field(default=(), compare=False)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for channel in self.channels for column in channel.columns)

    @property
    def edges(self) -> Array:
        return self.grid(self.steps)

    @property
    def ends(self) -> Array:
        """Zero, and the end of each stage of the pulse."""
        return self.timeline.ends(self.duration)

    def grid(self, steps: int) -> Array:
        """The edges of so many steps, which are even within each stage."""
        return self.timeline.edges(self.ends, steps)

    @property
    def even_duration(self) -> float:
        """What the longest step that counts is, times the number of steps."""
        return self.timeline.even_duration(self.duration)

    def time_in(self, channel: Channel) -> float:
        """For how long a control acts."""
        return self.timeline.time_in(channel.during, self.duration)

    @property
    def is_design(self) -> bool:
        """Whether a search is for more than the free steps with the best of one figure."""
        return bool(self.goal or self.free) or any(channel.shape for channel in self.channels)

    @property
    def aim(self) -> GoalFormula:
        """The goal as a formula, even if it is one figure."""
        return self.goal or GoalFormula.of_figure(self.figure)

    @property
    def plays_the_hold(self) -> bool:
        """Whether the goal depends on the hold."""
        return self.after_hold or (self.repeat > 1 and self.hold > 0)

    @property
    def is_filtered(self) -> bool:
        return any(channel.filter is not None for channel in self.channels)

    @property
    def smooth_formulas(self) -> tuple[Formula, ...]:
        """The formulas in time that a replay follows between the edges of the pulse."""
        shapes = () if self.samples_formulas else self.shapes
        signals = (*shapes, *(channel.formula for channel in self.channels))
        return tuple(signal for signal in signals if isinstance(signal, Formula))

    @property
    def dynamics(self) -> Dynamics:
        pairs = tuple(channel.plays_a_pair for channel in self.channels)
        return Dynamics(
            self.network, pairs, self.carrier, self.hold > 0, self.target, self.representation
        )

    def members(self) -> list["Setup"]:
        """A setup for each member of the ensemble, or else this one alone.

        All members get one pulse, so its timing and frame stay the nominal ones.
        """
        members = [replace(self, network=variant.network, ensemble=()) for variant in self.ensemble]
        return members or [self]

    def with_usual_steps(self) -> "Setup":
        """The setup with one fixed number of steps, if no figure of a simulation depends on it."""
        is_idle = not (self.samples_formulas or self.timeline) and all(
            isinstance(s, Formula) for s in self.shapes
        )
        for channel in self.channels:
            is_idle &= not (channel.shape or channel.filter or isinstance(channel.guess, Formula))
            is_idle &= channel.baseline is None or isinstance(channel.baseline, Formula)
        return replace(self, steps=_USUAL_STEPS) if is_idle and self.steps != _USUAL_STEPS else self

    def with_goal_of(self, other: "Setup") -> "Setup":
        """This device with another setup's goal and budget. Parameters keep their values here."""
        constants = dict(other.aim.constants) | dict(self.aim.constants)
        goal = other.goal and replace(other.goal, constants=tuple(constants.items()))
        aims = {"figure": other.figure, "sign": other.sign, "wanted": other.wanted}
        return replace(self, goal=goal, budget=other.budget, **aims)  # type: ignore[arg-type]

    def pulse(self, edges: Array, values: Array) -> Pulse:
        pairs = [channel.name for channel in self.channels if channel.quadratures]
        return Pulse(edges, values, self.columns, pairs=pairs)

    def offset(self, channel: Channel) -> float:
        """The frequency at which a control's I + iQ still turns in the frame."""
        if not channel.quadratures:
            return -channel.harmonic * self.carrier if channel.is_demodulated else 0.0
        return channel.harmonic * (channel.carrier - (channel.resting or self.carrier))

    def with_pairs(self, names: Collection[str]) -> "Setup":
        """The setup with these controls as I and Q, in the first one's frame if that is allowed."""
        channels = tuple(replace(c, quadratures=c.name in names) for c in self.channels)
        network, pairs = self.network, zip(channels, self.network.controls, strict=True)
        stands_still = network.can_rotate and all(
            channel.quadratures or network.conserves(operator) for channel, operator in pairs
        )
        carriers = [c.carrier for c in channels if c.quadratures and not c.resting]
        return replace(
            self, channels=channels, carrier=carriers[0] if carriers and stands_still else 0.0
        )

    def without_free_rotation(self) -> "Setup":
        """The same real fields in a frame that turns with the battery, if its figures allow.

        The members' own energies are most of the generator's norm, so its series are then shorter.
        """
        network = self.network
        pairs = list(zip(self.channels, network.controls, strict=True))
        is_allowed = (
            self.target is None
            and network.can_rotate
            and all(group.site.rotates for group in network.groups)
            and all(map(network.conserves, (network.stored, network.held)))
            and all(not c.quadratures and (c.harmonic or network.conserves(o)) for c, o in pairs)
        )
        if not is_allowed:
            return self
        channels = tuple(replace(c, is_demodulated=bool(c.harmonic)) for c in self.channels)
        return replace(self, channels=channels, carrier=network.quantum)

    def in_lab_frame(self) -> "Setup":
        """The setup with each I/Q pair as the real field that it stands for."""
        channels = tuple(replace(c, rwa=bool(c.resting)) for c in self.channels)
        return replace(self, channels=channels, carrier=0.0)
