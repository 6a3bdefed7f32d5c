"""The simulator of one run, which builds each representation once and remembers its replays.

A replay is a propagation of a given pulse whose figures are read, as opposed to one for a gradient.
"""

import gc
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ergopulse._goals.figures import in_range
from ergopulse._propagation.series.windows import Factors
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.cost import Size
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs
from ergopulse._representations.common.kind import Kind
from ergopulse._representations.common.observable import Figure
from ergopulse._representations.common.representation import Battery, Representation
from ergopulse._representations.factory import first_cutoffs, kind_of, represent
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Dynamics, Setup
from ergopulse._simulation.sample_times import Times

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

    @staticmethod
    def first(setup: Setup) -> "TruncatedModel":
        return TruncatedModel(setup, first_cutoffs(setup))

    @property
    def kind(self) -> Kind:
        return kind_of(self.setup.dynamics)

    @property
    def is_compressed(self) -> bool:
        """Whether the state is approximated at each dissipative step, so that steps are costly."""
        return bool(self.cutoffs.rank)

    @property
    def has_series(self) -> bool:
        """Whether a replay follows carriers and formulas exactly, whatever the `halvings`."""
        return self.size().has_series

    def size(self, *, stored: bool = False) -> Size:
        return self.kind.size(self.cutoffs, stored)

    def in_use(self) -> list[Cutoff]:
        """The cutoffs that leave something out, the cheapest to test first."""
        return [cutoff for cutoff in self.kind.cutoffs(self.setup) if cutoff.cuts(self.cutoffs)]

    def at(self, cutoffs: Cutoffs) -> "TruncatedModel":
        return TruncatedModel(self.setup, cutoffs)

    def for_setup(self, setup: Setup) -> "TruncatedModel":
        """Another setup of the same parts, with this model's cutoffs and any fallback."""
        return self._replace(setup=replace(setup, representation=self.setup.representation))

    def compressed(self, rank: int, splitting: float) -> "TruncatedModel":
        """The model at this rank, or as it is if its state cannot be compressed."""
        low = self.at(replace(self.cutoffs, rank=rank, splitting=splitting))
        return low if low.size().is_compressed else self

    def uncompressed(self) -> "TruncatedModel":
        return self.at(replace(self.cutoffs, rank=None, splitting=0.0))

    def schedule(self, edges: Array, *, hold: bool = False) -> Schedule:
        return Schedule(self.setup, edges, hold=hold, halvings=self.cutoffs.halvings)


Watch = Callable[[TruncatedModel, Pulse], AbstractContextManager[None]]
_Key = tuple[Dynamics, Cutoffs, Size]


class Simulator:
    """One propagation of a large state may use all `threads`. Each replay runs in the `watch`, and
    has the `times` among those of its curves."""

    def __init__(self, threads: int = 1, watch: Watch | None = None, times: Times = ()) -> None:
        self.threads, self.watch, self.times = threads, watch, times
        self._built: OrderedDict[_Key, Representation] = OrderedDict()
        self._outcomes: dict[object, Any] = {}
        self._latest: tuple[TruncatedModel, Representation] | None = None

    def representation(self, model: TruncatedModel, *, stored: bool = False) -> Representation:
        if self._latest and self._latest[0] is model and not stored:
            return self._latest[1]
        self._latest = None
        dynamics, cutoffs = model.setup.dynamics, model.cutoffs.of_the_space()
        key = dynamics, cutoffs, (needed := model.size(stored=stored))
        if stored and not needed.is_stored:
            raise InputError(f"method: it needs a linear system, and '{model.kind.name}' has none")
        if key not in self._built:
            system = dynamics, cutoffs.of_the_system()
            built = self._built.items()
            alike = next((r for (d, c, _), r in built if (d, c.of_the_system()) == system), None)
            alike = alike if dynamics.network.exact_baths else None
            while built and sum(size.memory for *_, size in (*self._built, key)) > _KEPT_BYTES:
                if self._built.popitem(last=False)[0][2].memory > _KEPT_BYTES / 16:
                    gc.collect()  # its figures refer back to it
            self._built[key] = represent(dynamics, cutoffs, stored=stored, alike=alike)
        self._built.move_to_end(key)
        representation = self._built[key]
        self._latest = None if stored else (model, representation)
        return representation

    def remembered(
        self, model: TruncatedModel, pulse: Pulse, task: object, replay: Callable[[], _T]
    ) -> _T:
        """The outcome of a replay, which is made only if it is not among the latest."""
        setup = model.setup
        lines = tuple((setup.offset(c), c.filter, c.rest, c.formula) for c in setup.channels)
        timing = lines, setup.steps, setup.shapes, setup.samples_formulas, setup.timeline
        key = setup.dynamics, timing, model.cutoffs, pulse, task
        if key not in self._outcomes:
            with self.watching(model, pulse):
                outcome = replay()
            if len(self._outcomes) >= _KEPT_REPLAYS:
                del self._outcomes[next(iter(self._outcomes))]
            self._outcomes[key] = outcome
        return self._outcomes[key]

    def watching(self, model: TruncatedModel, pulse: Pulse) -> AbstractContextManager[None]:
        return self.watch(model, pulse) if self.watch else nullcontext()


class Points(NamedTuple):
    """Several `setups` as one model with more terms, whose coefficients differ between them.

    Term k is played with the schedule's column sources[k], counted from 1, or with 1 if that is 0.
    The `factors` then give its coefficient at each point. If the battery's Hamiltonian differs too,
    `batteries` reads rows of states for the points that it is given.
    """

    setups: Sequence[Setup]
    sources: Array
    factors: Factors
    batteries: Callable[[Array], Battery] | None = None

    @staticmethod
    def only(setup: Setup, columns: int) -> "Points":
        factors = Factors(np.ones((1, columns)), np.zeros(columns))
        return Points([setup], np.arange(1, columns + 1), factors)

    def among(self, some: slice) -> "Points":
        factors, batteries = self.factors._replace(scales=self.factors.scales[some]), self.batteries
        of_some = batteries and (lambda points: batteries(points + some.start))
        return Points(self.setups[some], self.sources, factors, of_some)

    def by_term(self, columns: Array, one: Array | float = 1.0) -> Array:
        """A table with the schedule's columns on its last axis, with the terms' there."""
        table = np.empty((*columns.shape[:-1], columns.shape[-1] + 1))
        table[..., 0], table[..., 1:] = one, columns
        return table[..., self.sources]

    def played(self, columns: Array, points: Array) -> Array:
        """The terms' coefficients, for rows of the schedule's columns at these points."""
        return self.by_term(columns) * self.factors.scales[points] - self.factors.offsets

    def rates(self, sizes: Array, norms: Array) -> Array:
        """The most that the terms add to the generator's norm, for rows of the columns' sizes."""
        largest = np.abs(self.factors.scales - self.factors.offsets).max(0)
        return self.by_term(sizes) @ (largest * norms[1 : 1 + len(largest)])


class Evolution(NamedTuple):
    """One pulse on one model, with the simulator that propagates it.

    The model may stand for `several` points, which are then propagated together.
    """

    simulator: Simulator
    model: TruncatedModel
    pulse: Pulse
    several: Points | None = None

    @property
    def representation(self) -> Representation:
        return self.simulator.representation(self.model)

    def points(self, columns: int) -> Points:
        return self.several or Points.only(self.model.setup, columns)


def require_bounded(states: Array) -> None:
    if not (states.max() < 1e150 and states.min() > -1e150):
        raise Unbounded("the state grows without bound: the system is unstable under this pulse")


def evaluate(figures: dict[str, Figure], states: Array) -> dict[str, Array]:
    require_bounded(states)
    distinct = {id(figure): figure for figure in figures.values()}
    values = {key: figure.values(states) for key, figure in distinct.items()}
    return {name: in_range(name, values[id(figure)]) for name, figure in figures.items()}
