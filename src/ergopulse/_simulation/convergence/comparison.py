"""Replays of one pulse at two cutoffs, and how far they differ."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ergopulse._pulses.pulse import Pulse
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.bath_cutoffs import OF_THE_BATHS
from ergopulse._simulation.convergence.cutoff_steps import (
    CutoffKey,
)
from ergopulse._simulation.convergence.distance import Distance, distance
from ergopulse._simulation.convergence.targets import (
    SIGNIFICANT,
    SearchTarget,
    Target,
)
from ergopulse._simulation.cost_model import (
    propagation_seconds,
)
from ergopulse._simulation.passes import passes_of
from ergopulse._simulation.simulator import Simulator, TruncatedModel
from ergopulse._simulation.trajectory import Reading, most_samples, quick_reading

# Below this time for a propagation, reading all figures costs more than the propagation does.
_QUICK_SECONDS = 0.05
# A cutoff whose last change or edge weight is so many tolerances is unlikely to pass its test.
_FAR = 100
_USUAL_RANK = 16

# All that will be reported of a pulse, at these cutoffs and with at most so many samples.
FullReading = Callable[[TruncatedModel, int], Reading]


class Comparison:
    """Reads all that will be reported only where a quick reading cannot decide.

    For each cutoff, `last` is the change that made it be raised last, and `sizes` is how many times
    the relative change the absolute one was. The `unchecked` figures were missing at a finer one.
    """

    def __init__(
        self,
        simulator: Simulator,
        setup: Setup,
        pulse: Pulse,
        target: Target,
        read: FullReading | None,
    ) -> None:
        self._simulator, self._setup, self._pulse = simulator, setup, pulse
        self._target, self._read = target, read
        self._only = (target.figure,) if isinstance(target, SearchTarget) else None
        self._readings: dict[TruncatedModel, Reading] = {}
        self._known: dict[object, float] = {}
        self.last: dict[CutoffKey, float] = {}
        self.sizes: dict[CutoffKey, float] = {}
        self.unchecked: set[str] = set()

    @contextmanager
    def quick_only(self) -> Iterator[None]:
        read, self._read = self._read, None
        try:
            yield
        finally:
            self._read = read

    def change(
        self,
        coarse: TruncatedModel,
        finer: TruncatedModel,
        keys: list[CutoffKey],
        enough: float = math.inf,
    ) -> float:
        """How far the finer cutoffs move the figures, or how much reaches their edge.

        A change beyond `enough` may be understated, since it decides the matter already.
        """
        if (known := self._known.get((coarse, finer, *keys))) is not None:
            return known
        found = Distance(0.0, 0.0)
        if self._starts_quick(coarse, finer, keys, enough):
            found = self._between(self._quick(coarse), self._quick(finer), keys)
        if self._read is not None and found.relative <= enough:
            before, after = (
                self._read(truncated, self.samples(coarse)) for truncated in (coarse, finer)
            )
            self._readings = {coarse: before, finer: after}
            self.unchecked |= before.figures.keys() - after.figures.keys()
            found = self._between(before, after, keys)
            self._known[coarse, finer, *keys] = found.relative
        self.sizes |= dict.fromkeys(keys, found.absolute / (found.relative or 1.0) or 1.0)
        return found.relative

    def _between(self, before: Reading, after: Reading, keys: list[CutoffKey]) -> Distance:
        edge = self._at_the_edge(after, keys)
        return Distance(*(max(own, edge) for own in distance(self._setup, before, after)))

    def edge_weight(self, truncated: TruncatedModel, keys: list[CutoffKey]) -> float:
        return self._at_the_edge(self.any_reading(truncated), keys)

    def _at_the_edge(self, reading: Reading, keys: list[CutoffKey]) -> float:
        weight = max(reading.edge_weights.get(key[:2], 0.0) for key in keys)
        # A search needs one final figure, which a passing weight at the edge moves far less.
        return weight**2 if self._only else weight

    def round_off_of_the_limit(self, truncated: TruncatedModel) -> float:
        """How far round-off may move the figures of a long run, which a slow mode magnifies.

        A significant change is never put down to it.
        """
        if math.isfinite(self._setup.repeat):
            return 0.0
        passes = passes_of(self._simulator, truncated, self._pulse, is_rough=True)
        return 0.0 if passes is None else min(passes.error / self._setup.network.gap, SIGNIFICANT)

    def any_reading(self, truncated: TruncatedModel) -> Reading:
        return self._readings.get(truncated) or self._quick(truncated)

    def _starts_quick(
        self, coarse: TruncatedModel, finer: TruncatedModel, keys: list[CutoffKey], enough: float
    ) -> bool:
        """Whether to compare quick readings first, since they are cheap or will likely suffice."""
        if self._read is not None and keys[0].kind in OF_THE_BATHS:
            return False
        if math.isinf(self._setup.repeat):  # only a full reading follows the way to the limit
            return True
        if self._read is None or propagation_seconds(finer, self._pulse) < _QUICK_SECONDS:
            return True
        if keys[0].kind in ("levels", "excitations"):
            return self.edge_weight(coarse, keys) > _FAR * enough
        return keys[0].kind == "rank" and self.last.get(keys[0], math.inf) > _FAR * enough

    def _quick(self, truncated: TruncatedModel) -> Reading:
        target = self._target
        return quick_reading(
            self._simulator,
            truncated,
            self._pulse,
            hold=target.hold,
            error=target.error,
            only=self._only,
        )

    def samples(self, truncated: TruncatedModel) -> int:
        if truncated.cutoffs.rank:  # the same at every rank, or each would be replayed twice
            truncated = truncated._replace(cutoffs=replace(truncated.cutoffs, rank=_USUAL_RANK))
        size = truncated.size()
        return most_samples(
            self._simulator.space(truncated).size if size.is_stored else size.coordinates
        )
