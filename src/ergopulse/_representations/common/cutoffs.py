"""What a representation leaves out: the values of all its cutoffs, and each cutoff's rules."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

from ergopulse._network.network import Group
from ergopulse._pulses.formula_grid import resolved_edges
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime import limits
from ergopulse._setup.setup import Setup


@dataclass(frozen=True)
class Cutoffs:
    """The truncations of a state space and of the time grid.

    `levels` are the Fock cutoffs by part. `excitations` are the most outside the battery and within
    it, or None for no limit. With a `rank`, the density matrix is kept as that many kets, and takes
    a dissipative step at least once in the time `splitting`. Each of the `halvings` cuts every time
    step in two. Each exact bath is fitted with so many `exponentials`, whose modes hold
    `depth` quanta in all, or more of the cheap ones. The fits allow for a pulse that moves and
    splits the system's lines by the `spread`. A subclass may add fields for other cutoffs.
    """

    levels: tuple[tuple[str, int], ...] = ()
    excitations: tuple[int | None, int | None] = (None, None)
    rank: int | None = None
    splitting: float = 0.0
    halvings: int = 0
    exponentials: int = 0
    depth: int = 0
    spread: float = 0.0

    def of_the_space(self) -> "Cutoffs":
        """The cutoffs without those that only choose the time steps."""
        return replace(self, splitting=0.0, halvings=0)

    def of_the_system(self) -> "Cutoffs":
        """The cutoffs without those of the baths."""
        return replace(self, exponentials=0, depth=0, spread=0.0)

    def levels_of(self, group: Group) -> int:
        return group.site.size or dict(self.levels)[group.part]


@dataclass(frozen=True)
class Cutoff(ABC):
    """One truncation of a `setup`. If it ends the ladder of a `part`, that may be the user's wish,
    and then it `is_fixed`. `edge` is its key among a representation's `edge_weights`."""

    setup: Setup = field(compare=False, repr=False)
    edge: str = ""
    part: str = ""
    is_fixed: bool = False

    # The name of its field in `Cutoffs`, and the `words` for its value if a summary lists that.
    name: ClassVar[str]
    words: ClassVar[str] = ""
    # What it truncates, if not the state: the baths' memory, or the grid in time.
    is_of_the_baths: ClassVar[bool] = False
    is_of_the_grid: ClassVar[bool] = False
    # Whether it belongs to a compressed state, which is dropped once it is no cheaper.
    compresses: ClassVar[bool] = False
    # Whether each raise costs so much that compression should begin one raise early.
    grows_steeply: ClassVar[bool] = False
    # The cutoff that must be roughly right before this one can be tested.
    tested_after: ClassVar[type | None] = None
    # How often `describe` raises it, for a typical size.
    usual_raises: ClassVar[int] = 1
    # One raise divides the error by `fall`, if that is known. If the error is not monotonic, two
    # values may agree by chance, and a raise is trusted to divide it by `steepest_fall` at most.
    fall: ClassVar[float | None] = None
    steepest_fall: ClassVar[float | None] = None
    # Whether a higher value may be worse than a lower one, and even overflow.
    may_diverge: ClassVar[bool] = False
    # The error message if the state overflows, where this cutoff would be the cause.
    instability: ClassVar[str] = ""

    @property
    def only_ends_the_dynamics(self) -> bool:
        """Whether it acts only through the weight at its `edge`, and on no level of the battery."""
        return False

    def first(self, cutoffs: Cutoffs) -> Cutoffs:
        """The cutoffs with this one at its first value."""
        return cutoffs

    @abstractmethod
    def cuts(self, cutoffs: Cutoffs) -> bool:
        """Whether it leaves anything out at its present value."""

    @abstractmethod
    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        """The cutoffs with this one at its next value, or unchanged if it is at its limit."""

    def lowered(self, cutoffs: Cutoffs) -> Cutoffs:
        """The cutoffs with this one lower by about half a raise, or unchanged if it cannot be."""
        return cutoffs

    def raised_for(self, cutoffs: Cutoffs, pulse: Pulse) -> Cutoffs:
        """The next cutoffs, where they depend on the pulse's steps."""
        return self.raised(cutoffs)

    def value(self, cutoffs: Cutoffs) -> int:
        return getattr(cutoffs, self.name)

    def entries(self, cutoffs: Cutoffs) -> dict[str, int]:
        """What a summary's `cutoff` lists for it."""
        return {self.name: self.value(cutoffs)} if self.words and self.value(cutoffs) else {}

    def known_error(self, cutoffs: Cutoffs) -> float | None:
        """About how far it moves a figure, if that is known without a replay."""
        return None

    def advice_at_limit(self, cutoffs: Cutoffs) -> str:
        """What a warning advises if it can go no further."""
        return ""

    def refusal(self, cutoffs: Cutoffs, change: float | None, is_last: bool, heats: int) -> str:
        """The error message, if a `change` that is large or unknown leaves no figure worth giving.

        Its value `is_last` at its limit. `heats` is the level up to which its part gains, or 0.
        """
        return ""


class Halvings(Cutoff):
    """How often the steps are halved, to follow a carrier or a formula in time."""

    name, is_of_the_grid = "halvings", True

    def cuts(self, cutoffs: Cutoffs) -> bool:
        return any([*map(self.setup.offset, self.setup.channels), *self.setup.smooth_formulas])

    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        return replace(cutoffs, halvings=cutoffs.halvings + 1)

    def raised_for(self, cutoffs: Cutoffs, pulse: Pulse) -> Cutoffs:
        finer = self.raised(cutoffs)
        return finer if step_count(self.setup, finer, pulse) <= limits.STEPS else cutoffs


def step_count(setup: Setup, cutoffs: Cutoffs, pulse: Pulse) -> float:
    """About how many steps a replay takes."""
    steps: float = max(len(pulse.values), setup.steps if setup.shapes else 0)
    for formula in setup.smooth_formulas:
        steps = max(steps, 2 * len(resolved_edges(formula, setup.duration, setup.steps)))
    if turn := max(map(abs, map(setup.offset, setup.channels)), default=0):
        steps = max(steps, 10 * turn * pulse.duration)
    return steps * 2**cutoffs.halvings
