"""Replays of one pulse at two cutoffs, and how far they differ."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ergopulse._representations.common.cutoffs import Cutoff
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.distance import distance
from ergopulse._simulation.convergence.targets import SIGNIFICANT, Target
from ergopulse._simulation.cost_model import propagation_seconds, seconds_with_curves
from ergopulse._simulation.passes import passes_of
from ergopulse._simulation.simulator import Evolution, TruncatedModel
from ergopulse._simulation.trajectory import Allowed, Reading, most_samples, quick_reading

# A cutoff whose last change or edge weight is so many tolerances is unlikely to pass its test.
_FAR = 100
_USUAL_RANK = 16
# An edge with this share of the tolerance is tested from below.
_NEARLY_EMPTY = 1e-2
# For the elements at an edge, which may exceed those within, and for a figure's own norm.
_BOUND_MARGIN = 10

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
        if self._starts_quick(coarse, finer, tested, enough):
            change = self._between(self._quick(coarse), self._quick(finer), finer, tested)
            if self._read is None or change > enough:
                return change
        return self._change_in_full(coarse, finer, tested, self.samples(coarse))

    def _change_in_full(
        self, coarse: TruncatedModel, finer: TruncatedModel, tested: list[Cutoff], samples: int
    ) -> float:
        assert self._read is not None
        before, after = self._read(coarse, samples, ()), self._read(finer, samples, ())
        self._readings = {coarse: before, finer: after}
        self.unchecked |= before.figures.keys() - after.figures.keys()
        change = self._known[coarse, finer, *tested] = self._between(before, after, finer, tested)
        return change

    def bound(self, model: TruncatedModel, cutoff: Cutoff) -> float | None:
        """A bound on how far the cutoff moves any figure, if its replay gives one that suffices.

        By Duhamel's formula, the state errs by at most the amplitude that the generator takes
        across the edge. The elements that do so are about those within, which the norm bounds.
        """
        if (weight := self._weight_if_read(model, cutoff)) is None:
            return None
        reading = self._readings[model]
        quanta = 1 + float(reading.curves["energy"].max()) / self._setup.network.gap
        bound = _BOUND_MARGIN * quanta**2 * reading.phase * math.sqrt(weight)
        return bound if bound <= self._target.tolerance / 10 else None

    def change_if_small(self, model: TruncatedModel, cutoff: Cutoff) -> float | None:
        """How far the cutoff moves the figures, if no replay at a finer one is needed to tell.

        Where the edge is all but empty, a replay at a lower cutoff is the cheaper test. If the
        cutoff may act in other ways too, that is done only to spare a slow replay, and the whole
        change then stands for the error.
        """
        if (bound := self.bound(model, cutoff)) is not None:
            return bound
        if not (self.can_read and self._is_plain(model) and model in self._readings):
            return None
        weight = max(self._readings[model].edge_weights.get(cutoff.edge, math.inf), 1e-300)
        if weight > _NEARLY_EMPTY * (tolerance := self._target.tolerance):
            return None
        lower, finer = (model.at(moved(model.cutoffs)) for moved in (cutoff.lowered, cutoff.raised))
        if has_a_bound := self.has_a_bound(model, cutoff):
            pays = seconds_with_curves(model, self._pulse) >= effort.SMALL_REPLAY
        else:
            pays = not cutoff.is_fixed and propagation_seconds(finer, self._pulse) > effort.EXACT
        if lower == model or finer in self._readings or not pays:
            return None
        change = self._change_in_full(lower, model, [cutoff], self.samples(model))
        if not has_a_bound:
            return change if change <= tolerance else None
        # Each step leaves this share of the amplitude at the edge, and the changes are a series.
        fall = math.sqrt(weight / max(self.edge_weight(lower, [cutoff]), weight))
        left = self.change_left(lower, model, [cutoff]) / (1 - fall) if fall < 0.5 else math.inf
        return left if left <= tolerance else None

    def has_a_bound(self, model: TruncatedModel, cutoff: Cutoff) -> bool:
        """Whether the cutoff acts through the weight at its edge alone."""
        # An observable, such as a high moment, may weigh the edge by any factor.
        weighs_the_edge = bool(self._setup.network.observables or self._setup.network.formulas)
        return self._is_plain(model) and not weighs_the_edge and cutoff.only_ends_the_dynamics

    def _is_plain(self, model: TruncatedModel) -> bool:
        network = self._setup.network
        is_plain = not (network.baths or network.events or network.postselected)
        return is_plain and self._setup.repeat == 1 and not model.is_compressed

    def _weight_if_read(self, model: TruncatedModel, cutoff: Cutoff) -> float | None:
        if not (self.has_a_bound(model, cutoff) and model in self._readings):
            return None
        return max(self._readings[model].edge_weights.get(cutoff.edge, math.inf), 1e-300)

    def change_left(
        self, coarse: TruncatedModel, finer: TruncatedModel, tested: list[Cutoff]
    ) -> float:
        """How far still finer cutoffs would move the figures, if that follows from this change.

        A cutoff that only ends the dynamics errs by the amplitude that reaches its edge, or less.
        """
        change = self._known.get((coarse, finer, *tested), math.inf)
        left = 0.0 if change <= SIGNIFICANT else math.inf
        for cutoff in tested:
            old, new = (self._weight_if_read(model, cutoff) for model in (coarse, finer))
            if old is None or new is None or change > _FAR * math.sqrt(old):  # it has another cause
                return math.inf
            left = max(left, change * math.sqrt(new / old), new)
        return left

    def _between(
        self, before: Reading, after: Reading, finer: TruncatedModel, tested: list[Cutoff]
    ) -> float:
        edge, apart = self._at_the_edge(after, finer, tested), distance(self._setup, before, after)
        relative, absolute = max(apart.relative, edge), max(apart.absolute, edge)
        self.sizes |= dict.fromkeys(tested, absolute / (relative or 1.0) or 1.0)
        return relative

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
        # The change at a cutoff of the user's is reported, and a formula may have the greatest.
        is_reported = tested[0].is_fixed and bool(self._setup.network.formulas)
        if self._read is not None and (
            tested[0].is_of_the_baths
            or is_reported
            or self._is_promising(coarse, finer, tested, enough)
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
        # A stored generator keeps only the coordinates that can be reached, which may be far fewer.
        if model.size().is_stored and most_samples(coordinates) < most_samples(0):
            coordinates = self._simulator.representation(model).size
        return min(most_samples(coordinates), self._target.samples)
