"""Which finer cutoffs come next for a pulse, and whether a replay there is worth its time."""

import math
from collections.abc import Collection
from dataclasses import replace

from ergopulse._representations.common.cutoffs import Cutoff
from ergopulse._representations.reductions.low_rank import FIRST_RANK, first_splitting
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.targets import Target
from ergopulse._simulation.cost_model import (
    propagation_seconds,
    replay_seconds,
    seconds_with_curves,
)
from ergopulse._simulation.simulator import Evolution, TruncatedModel

# That is typical, and falls with the square of the time between dissipative steps.
_ERROR_OF_THE_FIRST_SPLITTING = 1e-3


class Reach:
    """`raised` holds the cutoffs that a test has raised so far, and grows as that goes on."""

    def __init__(self, first: Evolution, target: Target, raised: Collection[Cutoff]) -> None:
        self._setup, self._pulse, self._raised = first.model.setup, first.pulse, raised
        self.target, self.loose_tolerance = target, target.loose_tolerance(self._setup)
        self._insists = effort.insists(self._setup) and target.figure is None
        self._exact_seconds = effort.exact_seconds(first.model, target.seconds)
        self.most_seconds = effort.most_seconds(first.model, may_heat=True)

    def in_use(self, model: TruncatedModel) -> list[Cutoff]:
        """A series needs no grid in time. A search, the earlier passes and low rank do."""
        is_search, network = self.target.figure is not None, self._setup.network
        needs_grid = is_search or network.maps_its_passes or not model.has_series
        return [cutoff for cutoff in model.in_use() if needs_grid or not cutoff.is_of_the_grid]

    def seconds_with_curves(self, model: TruncatedModel) -> float:
        return seconds_with_curves(model, self._pulse)

    def finer(self, model: TruncatedModel, tested: list[Cutoff]) -> TruncatedModel:
        for cutoff in tested:
            if cutoff.cuts(model.cutoffs):
                model = model.at(cutoff.raised_for(model.cutoffs, self._pulse))
        if tested[0].compresses:
            exact = model.uncompressed()
            if propagation_seconds(exact, self._pulse) < propagation_seconds(model, self._pulse):
                return exact
        return model

    def is_in_reach(self, model: TruncatedModel) -> bool:
        most = math.inf if self._insists else self.most_seconds
        return replay_seconds(model, self._pulse) < most

    def is_slow(self, model: TruncatedModel) -> bool:
        seconds = propagation_seconds(model, self._pulse, stored=self.target.stored)
        return not self._insists and seconds > self._exact_seconds

    def cheapest(self, model: TruncatedModel) -> TruncatedModel:
        pays = not model.is_compressed and self.is_slow(model) and self.pays_to_compress(model)
        return self.compressed(model) if pays else model

    def compressed(self, model: TruncatedModel, rank: int = FIRST_RANK) -> TruncatedModel:
        return model.compressed(rank, first_splitting(self._setup, self._pulse))

    def pays_to_compress(self, model: TruncatedModel) -> bool:
        """Whether a typical rank and splitting would be much cheaper than none, and have not been
        given up."""
        if self.target.stored or any(cutoff.compresses for cutoff in self._raised):
            return False
        typical = self.compressed(model, 4 if self.loose_tolerance > 1e-3 else 16)
        finer = math.sqrt(min(self.loose_tolerance / _ERROR_OF_THE_FIRST_SPLITTING, 1.0))
        typical = typical.at(replace(typical.cutoffs, splitting=finer * typical.cutoffs.splitting))
        seconds = propagation_seconds(typical, self._pulse)
        return seconds < propagation_seconds(model, self._pulse) / 2
