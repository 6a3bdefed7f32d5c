"""The cutoffs of a Hilbert space: the Fock levels of each part, and the excitations of many."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ergopulse._network.degrees import site_jumps
from ergopulse._network.events import Event
from ergopulse._network.network import Network, Site, State
from ergopulse._network.sectors import joint_excitations, without_joint_kets
from ergopulse._network.site_operators import SiteOperator
from ergopulse._representations.bases import member_states
from ergopulse._representations.bases.ground_level import holds_passive_states, levels_for_ground
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs
from ergopulse._representations.reductions.reduction import SIDES, Reduction
from ergopulse._representations.reductions.sizes import size_of
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup

_START_TAIL, _MOST_FOR_AN_OUTCOME = 1e-9, 200
# A cutoff on excitations has to be checked, which pays only if it leaves out much of a large space.
_WORTH_CUTTING, _MOST_KEPT = 600, 0.7


def cutoffs_of_the_space(setup: Setup, reduction: Reduction) -> Iterator[Cutoff]:
    endless = {group.part: group.site for group in setup.network.groups if group.site.size is None}
    for part, site in endless.items():
        yield FockLevels(setup, part, part, site.levels is not None, site=site, reduction=reduction)
    for side, battery in zip(SIDES, (False, True), strict=True):
        yield Excitations(setup, side, battery=battery, reduction=reduction)


@dataclass(frozen=True, kw_only=True)
class FockLevels(Cutoff):
    """The levels of each member of a part that has endlessly many."""

    site: Site = field(compare=False)
    reduction: Reduction = field(compare=False)
    name, words = "levels", "{value} levels in {part}"

    @property
    def only_ends_the_dynamics(self) -> bool:
        return not any(g.site.battery for g in self.setup.network.groups if g.part == self.part)

    def first(self, cutoffs: Cutoffs) -> Cutoffs:
        """The first levels have room for every excitation that is there at the start."""
        network, site, part = self.setup.network, self.site, self.part
        pairs = zip(self.setup.channels, network.controls, strict=True)
        couplings = [operator for channel, operator in pairs if channel.nominal]
        conserves = all(map(network.conserves, (network.drift, *network.timed, *couplings)))
        room = _first_room(network) + (0 if conserves else min(network.cell_count, 32))
        if site.leaks:
            room = max(_top_of(g.site, 1) for g in network.groups if g.part == part) + 3
        used = (max(one.up, one.down) for string in _site_ops(network, part) for one in string)
        room = max(room, max(used, default=0) + 1, levels_for_ground(network).get(part, 0))
        for event in (event for event in network.events if event.keep is not None):
            if any(network.groups[k].part == part for k in event.groups):
                room = max(room, levels_for_outcomes(event))
        most = min(site.most_levels, limits.LEVELS, self._all)
        return self._at(cutoffs, site.levels or min(room, most))

    def cuts(self, cutoffs: Cutoffs) -> bool:
        return self.value(cutoffs) < self._all

    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        network, levels = self.setup.network, self.value(cutoffs)
        step = 1 if self.site.leaks else max(2, math.ceil(levels / 4))
        more = levels + max(step, _longest_leap(network, self.part))
        # Levels of the user's may end before a far minimum of the energy, which a step misses.
        more = max(more, levels_for_ground(network).get(self.part, 0))
        return self._at(cutoffs, min(more, self.site.most_levels, limits.LEVELS + 2))

    def lowered(self, cutoffs: Cutoffs) -> Cutoffs:
        levels = self.value(cutoffs)
        fewer = levels - max(2, levels // 10, _longest_leap(self.setup.network, self.part))
        return self._at(cutoffs, fewer) if fewer >= self.value(self.first(cutoffs)) else cutoffs

    def value(self, cutoffs: Cutoffs) -> int:
        return dict(cutoffs.levels)[self.part]

    def entries(self, cutoffs: Cutoffs) -> dict[str, int]:
        """A part that needs no cutoff is listed too, with the levels that it has."""
        return {group.part: cutoffs.levels_of(group) for group in self.setup.network.groups}

    def advice_at_limit(self, cutoffs: Cutoffs) -> str:
        if self.site.most_levels > (levels := self.value(cutoffs)):
            return f"That is the limit on the levels of {self.part}; weaken the drive."
        return (
            f"The ladder of {self.part} turns over after {levels} levels, so a transmon is no "
            "model for a drive this strong; weaken or detune the drive."
        )

    def refusal(self, cutoffs: Cutoffs, change: float | None, is_last: bool, heats: int) -> str:
        if not change or math.isfinite(self.setup.repeat) or self.is_fixed:
            return ""
        levels = self.value(cutoffs)
        fault = f"time.repeat: {self.part} fills all of {levels} levels in the long run"
        if heats:
            return (
                f"{fault}, and still gains at level {heats}, so it seems to heat without end; add "
                "a loss, or give a number of passes. If it only needs more levels, "
                "method.accuracy = 1e-8 goes on"
            )
        if is_last:
            return f"{fault}, which is the limit; make it colder, or weaken its drive"
        return f"{fault}, and more would take long; method.accuracy = 1e-8 goes on"

    @property
    def _all(self) -> float:
        """So many levels leave nothing out. That is endless unless excitations are conserved.

        The levels must hold the state, and in the battery its passive state too.
        """
        if (sectors := self.reduction.sectors) is None:
            return math.inf
        network = self.setup.network
        is_in_battery = any(network.groups[k].part == self.part for k in network.cells)
        if is_in_battery and not holds_passive_states(network, sectors.highest):
            return math.inf
        return max(sectors.highest + 1, 2)

    def _at(self, cutoffs: Cutoffs, levels: float) -> Cutoffs:
        by_part = dict(cutoffs.levels) | {self.part: int(levels)}
        return replace(cutoffs, levels=tuple(by_part.items()))


@dataclass(frozen=True, kw_only=True)
class Excitations(Cutoff):
    """The most excitations in the `battery`, or else outside it."""

    battery: bool
    reduction: Reduction = field(compare=False)
    name, words, grows_steeply = "excitations", "at most {value} excitations", True

    @property
    def only_ends_the_dynamics(self) -> bool:
        return True

    def first(self, cutoffs: Cutoffs) -> Cutoffs:
        network = self.setup.network
        starts = (group.site.start for group in network.groups)
        needs_all = any(start.is_equilibrium or start.kind == "matrix" for start in starts)
        # A cutoff would spoil the factor that a reset replaces, and a measurement's eigenstates.
        events = (event for event in network.events if event.kind in ("reset", "measure"))
        needs_all |= any(
            network.groups[k].site.battery == self.battery for e in events for k in e.groups
        )
        if self.setup.representation == "full" or network.has_matrices or needs_all:
            return cutoffs
        return self._if_it_pays(cutoffs, _first_room(network))

    def cuts(self, cutoffs: Cutoffs) -> bool:
        return self.value(cutoffs) > 0

    def raised(self, cutoffs: Cutoffs) -> Cutoffs:
        most, leap = self.value(cutoffs), _longest_leap(self.setup.network, None)
        return self._if_it_pays(cutoffs, most + max(2, math.ceil(most / 4), leap))

    def value(self, cutoffs: Cutoffs) -> int:
        return cutoffs.excitations[self.battery] or 0

    def _if_it_pays(self, cutoffs: Cutoffs, most: int) -> Cutoffs:
        def at(limit: int | None) -> Cutoffs:
            outside, inside = cutoffs.excitations
            most_by_side = (outside, limit) if self.battery else (limit, inside)
            return replace(cutoffs, excitations=most_by_side)

        network, sectors = self.reduction.network, self.reduction.sectors
        groups = [group for group in network.groups if group.site.battery == self.battery]
        if sum(group.count for group in groups) < 2 or (sectors and most >= sectors.highest):
            return at(None)
        whole, cut = (size_of(self.reduction, replace(at(n), rank=None)) for n in (None, most))
        # More levels would widen the gap again, so a cutoff on ladders stays once it is there.
        is_endless = self.cuts(cutoffs) and any(group.site.size is None for group in groups)
        pays = whole.coordinates > _WORTH_CUTTING and cut.states <= _MOST_KEPT * whole.states
        return at(most if pays or is_endless else None)


def levels_for_outcomes(event: Event) -> int:
    """So many levels of a mode are likely to hold the outcomes that a measurement names."""
    strings = (pair for own in event.maps for pair in own[0].strings.items())
    steps = [abs(x) for string, x in strings if any(not one.is_level for _, one in string)]
    largest = max(map(abs, event.named_outcomes))
    return min(math.ceil(largest / min(steps)) + 3, _MOST_FOR_AN_OUTCOME) if steps else 0


@lru_cache(maxsize=16)
def _first_room(network: Network) -> int:
    """A few more excitations than the start has."""
    apart = sum(_top_of(group.site, group.count) for group in without_joint_kets(network))
    return apart + sum(most for _, most, _ in joint_excitations(network)) + 4


def _site_ops(network: Network, part: str | None) -> list[list[SiteOperator]]:
    """The site operators on a part, or on all parts, of each operator string of the network."""
    strings = [w for term in (*network.operators, *site_jumps(network)) for w in term.strings]
    return [[one for k, one in w if part in (None, network.groups[k].part)] for w in strings]


@lru_cache(maxsize=16)
def _longest_leap(network: Network, part: str | None) -> int:
    """The most that one operator string raises a part, or all. A smaller step tests nothing."""
    leaps = (sum(max(one.charge, 0) for one in string) for string in _site_ops(network, part))
    return max(leaps, default=0)


def _top_of(site: Site, count: int) -> int:
    """The most excitations that so many members hold noticeably at the start."""
    start = site.start
    if start.part and not start.is_equilibrium:
        return int(start.value.real)
    if start.kind == "matrix":
        return count * (len(start.rows) - 1)
    if start.kind == "gibbs":  # a first guess, from the member's own frequency
        ratio = site.frequency / start.value.real or 1.0
        start = State("thermal", math.exp(-ratio) / -math.expm1(-ratio))
    if not (start.value or start.amplitudes):
        return 0
    levels = site.size or site.levels
    weights = member_states.populations(start, levels or limits.LEVELS)
    if levels is None and weights.sum() < 1 - _START_TAIL:
        raise InputError(f"start: the state needs more than the limit of {limits.LEVELS} levels")
    top = int(np.searchsorted(np.cumsum(weights), weights.sum() * (1 - _START_TAIL)))
    # There may be a gap below the last level that the user gave, which no raise would cross.
    if start.amplitudes and not start.value:
        top = len(start.amplitudes) - 1
    rungs, weights = np.arange(len(weights)), weights / (weights.sum() or 1)
    mean = rungs @ weights
    deviation = math.sqrt(count * ((rungs - mean) ** 2 @ weights))
    return min(count * top, math.ceil(count * mean + 6 * deviation) + top + 6)
