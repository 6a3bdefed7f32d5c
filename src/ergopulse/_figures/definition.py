"""The record that defines a figure."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from ergopulse._figures.capabilities import Figure, Readable
from ergopulse._network.network import Network

Dimension = Literal["number", "energy", "energy²", "power", "entropy", "time"]


@dataclass(frozen=True)
class Definition:
    """`meaning` is the text of the reference. The `dimension` sets units and error scales."""

    name: str
    dimension: Dimension
    meaning: str
    _: KW_ONLY
    read: Literal["curve", "final state", "run"] = "run"
    """A curve is read at every sample. A figure of a run is derived by `_analysis`."""
    build: Callable[[Readable], Figure] | None = None
    """The figure as a function of the state. It raises `Unavailable` with the reason for none."""
    is_signed: bool = False
    """Whether it may be negative. If not, a negative value is round-off and is reported as zero."""
    goal: Literal["alone", "in a formula", "no"] = "no"
    """Every method knows a goal that stands "alone"."""
    instead: str = ""
    """The goal to use where this figure cannot be one."""
    refusal: Callable[[Network], str | None] = lambda _: None
    """Why it cannot be the goal for a network, where that is plain before a run."""
    is_optional: bool = False
    """Most problems lack it, so `why_null` does not explain that."""
    for_one_cell: str = ""
    """The figure that it equals if the battery is one cell."""
    rests_on_ergotropy: bool = False
    """The figure's error is unknown where the ergotropy is only a lower bound."""
    is_flow: bool = False
    """It is a term of the first law, and so as exact as the largest of them."""
    round_off: float = 0.0
    """A change by this share of it is round-off, and does not count against a cutoff."""
    gain_in: str = ""
    divisor: str = ""
    """A ratio has a `divisor`, and is often the gain in a curve over that."""
    maximum_of: str = ""
    time_of: str = ""
    """A maximum with a time names the final figure, and that time names the maximum."""
