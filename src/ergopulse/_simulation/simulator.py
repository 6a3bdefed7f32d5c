"""The simulator of one run, which builds each representation once and remembers its replays.

A replay is a propagation of a given pulse whose figures are read, as opposed to one for a gradient.
"""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeVar

from ergopulse._goals.figures import in_range
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.common.observable import Figure
from ergopulse._representations.common.representation import AnyPropagator, Representation
from ergopulse._representations.factory import represent
from ergopulse._representations.reductions.reduction import reduction_of
from ergopulse._representations.reductions.sizes import Size, size_of
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import RunError
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Dynamics, Setup

# The bound on the state's error over a whole replay: far enough below the 1e-8 promised in figures
# to leave room for a hundred quanta.
REPLAY_ERROR = 1e-12
_KEPT_BYTES = 2**30
_KEPT_REPLAYS = 64

_T = TypeVar("_T")


class Unbounded(RunError):
    """The state has overflowed."""


class TruncatedModel(NamedTuple):
    """A setup with all that its representation needs."""

    setup: Setup
    cutoffs: Cutoffs

    def size(self, *, stored: bool = False) -> Size:
        return size_of(reduction_of(self.setup.dynamics), self.cutoffs, stored=stored)

    def schedule(self, edges: Array, *, hold: bool = False) -> Schedule:
        return Schedule(self.setup, edges, hold=hold, halvings=self.cutoffs.halvings)


Watch = Callable[[TruncatedModel, Pulse], AbstractContextManager[None]]


class Simulator:
    """A single propagation of a large state may use all the `threads`. Each replay runs
    within the `watch`."""

    def __init__(self, threads: int = 1, watch: Watch | None = None) -> None:
        self.threads, self.watch = threads, watch
        self._built: OrderedDict[tuple[Dynamics, Cutoffs, Size], Representation] = OrderedDict()
        self._outcomes: dict[object, Any] = {}

    def space(self, truncated: TruncatedModel, *, stored: bool = False) -> Representation:
        cutoffs = truncated.cutoffs.of_the_space()
        key = truncated.setup.dynamics, cutoffs, truncated.size(stored=stored)
        if key not in self._built:
            system = key[0], cutoffs.of_the_system()
            alike = (k for k in self._built if (k[0], k[1].of_the_system()) == system)
            similar = next(map(self._built.get, alike), None)
            while self._built and sum(k[2].memory for k in (*self._built, key)) > _KEPT_BYTES:
                self._built.popitem(last=False)
            self._built[key] = represent(key[0], cutoffs, stored=stored, similar=similar)
        self._built.move_to_end(key)
        return self._built[key]

    def propagator(
        self, truncated: TruncatedModel, edges: Array, columns: int, error: float = REPLAY_ERROR
    ) -> AnyPropagator:
        return self.space(truncated).propagator(
            edges, columns, error, threads=self.threads, splitting=truncated.cutoffs.splitting
        )

    def remembered(
        self, truncated: TruncatedModel, pulse: Pulse, task: object, replay: Callable[[], _T]
    ) -> _T:
        """The outcome of a replay, which is made only if it is not among the latest."""
        setup = truncated.setup
        lines = tuple((setup.offset(c), c.filter, c.rest, c.formula) for c in setup.channels)
        timing = lines, setup.steps, setup.shapes, setup.samples_formulas
        key = setup.dynamics, timing, truncated.cutoffs, pulse, task
        if key not in self._outcomes:
            with self.watching(truncated, pulse):
                outcome = replay()
            if len(self._outcomes) >= _KEPT_REPLAYS:
                del self._outcomes[next(iter(self._outcomes))]
            self._outcomes[key] = outcome
        return self._outcomes[key]

    def watching(self, truncated: TruncatedModel, pulse: Pulse) -> AbstractContextManager[None]:
        return self.watch(truncated, pulse) if self.watch else nullcontext()


def evaluate(figures: dict[str, Figure], states: Array) -> dict[str, Array]:
    if not (states.max() < 1e150 and states.min() > -1e150):
        raise Unbounded("the state grows without bound: the system is unstable under this pulse")
    distinct = {id(figure): figure for figure in figures.values()}
    values = {key: figure.values(states) for key, figure in distinct.items()}
    return {name: in_range(name, values[id(figure)]) for name, figure in figures.items()}
