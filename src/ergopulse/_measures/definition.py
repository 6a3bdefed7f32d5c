"""The record that defines a measure."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from ergopulse._figures.capabilities import Figure
from ergopulse._measures.capabilities import Measurable, SubsystemState
from ergopulse._network.measures import Measure
from ergopulse._network.subsystems import parted


@dataclass(frozen=True)
class MeasureDefinition:
    """`meaning` is the text of the reference, for these `arguments`.

    A and B are subsystems, a and b are qubits, O is an operator, and any other is a number.
    """

    name: str
    arguments: tuple[str, ...]
    meaning: str
    build: Callable[[Measurable, Measure], Figure]
    _: KW_ONLY
    energy: Literal["none", "within", "of all"] = "none"
    """The operator that the first subsystem comes with. That "of all" comes with a second, which
    has all members, beginning with those of the first one by one."""
    quanta: int | None = 0
    """The power of an energy that it is. None stands for its number."""
    source: str = ""
    is_local_to_a_frame: bool = False
    """Whether it changes if each member is turned by its own free motion."""


def state_of(
    whole: Measurable, measure: Measure, *sides: int, apart: tuple[int, ...] = ()
) -> SubsystemState:
    """The joint state of some of a measure's subsystems, by default of all."""
    return whole.subsystem(parted(whole.network, measure.among(sides), apart))
