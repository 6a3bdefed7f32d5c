"""What a kind of representation says of itself, before anything is built."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, Self

from ergopulse._network.network import Bath, Network
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.bath_fits import fastest_mode
from ergopulse._representations.common.cost import SPARSE_SPEED, Size, format_count, precession_rate
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs, Halvings, step_count
from ergopulse._representations.common.representation import Battery, Representation
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Dynamics, Setup

_WITH_BATHS = (
    'That is with the baths\' memory: use fewer cells or baths, or approximation = "local"'
)


class Kind(ABC):
    """A way to represent some `dynamics`, whose `network` it groups as it needs, for a `reason`."""

    # The value of `method.representation`, and the first word of its representations' names.
    name: ClassVar[str]
    # What the equations are solved for, in a paragraph on the method.
    unknowns: ClassVar[str]
    # What helps if it does not fit in memory.
    advice: ClassVar[str] = "Use fewer cells or levels"
    # A kind that is not exact is taken only on request, or if the exact one is too costly.
    is_exact: ClassVar[bool] = True
    # Whether it is taken only where the exact one is out of reach, and not merely slow.
    is_last_resort: ClassVar[bool] = False
    # A warning on its results, which goes on from "The ergotropy".
    caveat: ClassVar[str] = ""
    # What is said where the ergotropy is only a lower bound. It goes on in the same way.
    lower_bound: ClassVar[str] = (
        "allows Gaussian unitaries only. For this mixed state of several modes it is a lower bound "
        "on what any unitary could draw."
    )
    # Whether the state is given on the members' levels, and not by its moments.
    has_basis: ClassVar[bool] = False
    # The most like members of one group.
    most_members: ClassVar[int] = limits.CELLS_IF_EXACT
    # Whether its equations are linear, so that their generators can be stored.
    is_linear: ClassVar[bool] = True
    # Whether a linear drive only displaces the state, and the figures are quadratic in that.
    has_linear_response: ClassVar[bool] = False

    def __init__(self, dynamics: Dynamics, network: Network, reason: str) -> None:
        self.dynamics, self.network, self.reason = dynamics, network, reason

    @classmethod
    @abstractmethod
    def of(cls, dynamics: Dynamics) -> Self | None:
        """This kind for the dynamics, if it applies. That is read from the terms."""

    @abstractmethod
    def size(self, cutoffs: Cutoffs, stored: bool) -> Size:
        """The size of what `build` would make."""

    @abstractmethod
    def build(self, cutoffs: Cutoffs, stored: bool, alike: Representation | None) -> Representation:
        """The representation, with a `stored` generator at any size if Krotov's method needs it.

        One that is `alike` differs only in the baths' cutoffs, and lends what they do not change.
        """

    def seconds(
        self, setup: Setup, cutoffs: Cutoffs, pulse: Pulse, stored: bool, passes: float
    ) -> float:
        """The modelled time of a propagation, through so many `passes` if the setup repeats.

        This default suits second moments, which turn twice as fast as the fastest mode.
        """
        size, steps = self.size(cutoffs, stored), step_count(setup, cutoffs, pulse)
        phase = 2 * (precession_rate(setup) + fastest_mode(self.network, cutoffs)) * pulse.duration
        if setup.repeat > 1:
            return size.repeated_seconds(steps, phase, passes, 1.0)
        return size.series_work(steps, phase) / SPARSE_SPEED

    def cutoffs(self, setup: Setup) -> list[Cutoff]:
        """All the cutoffs that it may have, the cheapest to test first."""
        return [Halvings(setup)]

    def holding(self, excitations: float) -> Cutoffs | None:
        """Cutoffs with room for so many excitations in the mean, if any have."""
        return Cutoffs()

    def remeasured(self, representation: Representation) -> Representation | None:
        """A representation of the same dynamics, read with this network, if that saves building."""
        return None

    def batteries(
        self, representation: Representation, networks: Sequence[Network]
    ) -> Callable[[Array], Battery] | None:
        """A way to read its states with the batteries of other networks, if there is a cheap one.

        The function takes the number of a network for each row of states that will be read.
        """
        return None

    def bath_lines(self, bath: Bath, cutoffs: Cutoffs) -> list[tuple[float, float]]:
        """The frequencies of a bath's operator and their squared matrix elements, if cheap."""
        return []

    def description(self, cutoffs: Cutoffs) -> Iterator[str]:
        """The sentences of `describe`."""
        coordinates = format_count(self.size(cutoffs, False).coordinates)
        yield f"{self.name}, {coordinates} coordinates: {self.reason}."

    @classmethod
    def unknowns_of(cls, label: str, network: Network) -> str:
        """The `unknowns` of the representation that a result names by this label."""
        return cls.unknowns

    def refuse_if_too_large(self, size: Size) -> None:
        if size.fits:
            return
        advice = _WITH_BATHS if self.network.exact_baths else self.advice
        raise InputError(
            f"the problem is too large: its {self.name} representation has "
            f"{format_count(size.coordinates)} coordinates and needs about "
            f"{format_count(size.memory / 2**30 + 1)} GB, where {limits.memory_bytes() / 2**30:.3g}"
            f" GB are available. {advice}"
        )
