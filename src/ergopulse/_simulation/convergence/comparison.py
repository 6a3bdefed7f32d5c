"""Replays of one pulse at two cutoffs, and how far they differ."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ergopulse._representations.common.cutoffs import Cutoff
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.distance import Distance, distance
from ergopulse._simulation.convergence.targets import SIGNIFICANT, Target
from ergopulse._simulation.cost_model import propagation_seconds
from ergopulse._simulation.passes import passes_of
from ergopulse._simulation.simulator import Evolution, TruncatedModel
from ergopulse._simulation.trajectory import Allowed, Reading, most_samples, quick_reading

# A cutoff whose last change or edge weight is so many tolerances is unlikely to pass its test.
_FAR = 100
_USUAL_RANK = 16

# All that will be reported of a pulse, at these cutoffs and with at most so many samples. It may
# raise `Overflowing` if an edge has more weight than is allowed.
FullReading = Callable[[TruncatedModel, int, Allowed], Reading]


class Comparison:
    """A comparison reads all that will be reported only where a quick reading cannot decide.

    For each cutoff, `last` is the change that made it be raised last, and `sizes` is how many times
    the relative change the absolute one was. The `unchecked` figures were missing at a finer one.
    """

    def __init__(self, first: Evolution, target: Target, read: FullReading | None) -> None:
        self._simulator, self._setup, self._pulse = first.simulator, first.model.setup, first.pulse
        self._target, self._read = target, read
        self._only = (target.figure,) if target.figure else None
        self._readings: dict[TruncatedModel, Reading] = {}
        self._known: dict[object, float] = {}
        self.last: dict[Cutoff, float] = {}
        self.sizes: dict[Cutoff, float] = {}
        self.unchecked: set[str] = set()

    def evolution(self, model: TruncatedModel) -> Evolution:
        return Evolution(self._simulator, model, self._pulse)

    @contextmanager
    def quick_only(self) -> Iterator[None]:
        read, self._read = self._read, None
        try:
            yield
        finally:
            self._read = read

    @property
    def can_read(self) -> bool:
        return self._read is not None

    def read(self, model: TruncatedModel, allowed: dict[str, float]) -> Reading:
        assert self._read is not None
        reading = self._read(model, self.samples(model), tuple(allowed.items()))
        self._readings = dict([*self._readings.items(), (model, reading)][-2:])
        return reading

    def change(
        self,
        coarse: TruncatedModel,
        finer: TruncatedModel,
        tested: list[Cutoff],
        enough: float = math.inf,
    ) -> float:
        """How far the finer cutoffs move the figures, or how much reaches their edge.

        A change beyond `enough` may be understated, since it decides the matter already.
        """
        if (known := self._known.get((coarse, finer, *tested))) is not None:
            return known
        apart = Distance(0.0, 0.0)
        if self._starts_quick(coarse, finer, tested, enough):
            apart = self._between(self._quick(coarse), self._quick(finer), finer, tested)
        if self._read is not None and apart.relative <= enough:
            samples = self.samples(coarse)
            before, after = self._read(coarse, samples, ()), self._read(finer, samples, ())
            self._readings = {coarse: before, finer: after}
            self.unchecked |= before.figures.keys() - after.figures.keys()
            apart = self._between(before, after, finer, tested)
            self._known[coarse, finer, *tested] = apart.relative
        self.sizes |= dict.fromkeys(tested, apart.absolute / (apart.relative or 1.0) or 1.0)
        return apart.relative

    def change_left(
        self, coarse: TruncatedModel, finer: TruncatedModel, tested: list[Cutoff]
    ) -> float:
        """How far still finer cutoffs would move the figures, if that follows from this change.

        A cutoff that only ends the dynamics errs by the amplitude that reaches its edge, or less.
        """
        change, setup = self._known.get((coarse, finer, *tested), math.inf), self._setup
        is_plain = setup.repeat == 1 and not setup.network.baths and not coarse.is_compressed
        if not (
            is_plain and change <= SIGNIFICANT and all(c.only_ends_the_dynamics for c in tested)
        ):
            return math.inf
        before, after = (self.any_reading(model).edge_weights for model in (coarse, finer))
        pairs = [(before.get(c.edge, 0.0), after.get(c.edge, 0.0)) for c in tested]
        if any(old <= (change / _FAR) ** 2 for old, _ in pairs):
            return math.inf  # the change has another cause
        return max(max(change * math.sqrt(new / old), new) for old, new in pairs)

    def _between(
        self, before: Reading, after: Reading, finer: TruncatedModel, tested: list[Cutoff]
    ) -> Distance:
        edge, apart = self._at_the_edge(after, finer, tested), distance(self._setup, before, after)
        return Distance(max(apart.relative, edge), max(apart.absolute, edge))

    def edge_weight(self, model: TruncatedModel, tested: list[Cutoff]) -> float:
        """The weight at the edge of these cutoffs, or the error of one that knows its own."""
        return self._at_the_edge(self.any_reading(model), model, tested)

    def _at_the_edge(self, reading: Reading, model: TruncatedModel, tested: list[Cutoff]) -> float:
        edges = reading.edge_weights
        weight = max(one.known_error(model.cutoffs) or edges.get(one.edge, 0.0) for one in tested)
        # A search needs one final figure, which a passing weight at the edge moves far less.
        return weight**2 if self._only else weight

    def round_off_of_the_limit(self, model: TruncatedModel) -> float:
        """How far round-off may move the figures of a long run, which a slow mode magnifies.

        A significant change is never put down to it.
        """
        if math.isfinite(self._setup.repeat):
            return 0.0
        passes = passes_of(self.evolution(model), is_rough=True)
        return 0.0 if passes is None else min(passes.error / self._setup.network.gap, SIGNIFICANT)

    def any_reading(self, model: TruncatedModel) -> Reading:
        return self._readings.get(model) or self._quick(model)

    def _starts_quick(
        self, coarse: TruncatedModel, finer: TruncatedModel, tested: list[Cutoff], enough: float
    ) -> bool:
        """Whether to compare quick readings first, since they are cheap or will likely suffice."""
        if self._read is not None and (
            tested[0].is_of_the_baths or self._is_promising(coarse, finer, tested, enough)
        ):
            return False
        if math.isinf(self._setup.repeat):  # only a full reading follows the way to the limit
            return True
        if self._read is None or propagation_seconds(finer, self._pulse) < effort.QUICK_PROPAGATION:
            return True
        if tested[0].edge:
            return self.edge_weight(coarse, tested) > _FAR * enough
        return tested[0].compresses and self.last.get(tested[0], math.inf) > _FAR * enough

    def _is_promising(
        self, coarse: TruncatedModel, finer: TruncatedModel, tested: list[Cutoff], enough: float
    ) -> bool:
        """Whether a full reading has been made, and leaves the edges so empty that it may pass."""
        if not all(cutoff.edge for cutoff in tested):
            return False
        models = (model for model in (coarse, finer) if model in self._readings)
        return any(self.edge_weight(model, tested) <= enough for model in models)

    def _quick(self, model: TruncatedModel) -> Reading:
        hold, error, only = self._target.hold, self._target.error, self._only
        return quick_reading(self.evolution(model), hold=hold, error=error, only=only)

    def samples(self, model: TruncatedModel) -> int:
        if model.is_compressed:  # the same at every rank, or each would be replayed twice
            model = model.compressed(_USUAL_RANK, model.cutoffs.splitting)
        coordinates = model.size().coordinates
        if model.size().is_stored:  # it keeps only the coordinates that can be reached
            coordinates = self._simulator.representation(model).size
        return min(most_samples(coordinates), self._target.samples)
