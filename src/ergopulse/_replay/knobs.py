"""The ways in which a calculation is cut short: a first setting of each, and the next finer one."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergopulse import _limits
from ergopulse._errors import InputError
from ergopulse._network.letters import Letter
from ergopulse._network.network import Network, Site
from ergopulse._network.operators import Word
from ergopulse._network.setup import Setup
from ergopulse._representations import states
from ergopulse._representations.arrangement import Arrangement, arrangement, own_jumps
from ergopulse._representations.cutoffs import Cutoffs
from ergopulse._representations.ground_level import levels_for_ground
from ergopulse._representations.sizes import size_of

_START_TAIL = 1e-9
# A cutoff on excitations has to be checked, which pays only if it leaves out much of a large space.
_WORTH_CUTTING, _MOST_KEPT = 600, 0.7
FIRST_RANK = 4


class Knob(NamedTuple):
    """`kind` is "levels" (of the part `which`), "excitations" (outside or in the battery),
    "halvings", "splitting" or "rank". A knob that the user has set `is_fixed`."""

    kind: str
    which: str = ""
    is_fixed: bool = False


def knobs_of(setup: Setup, cutoffs: Cutoffs) -> list[Knob]:
    """Those that cut something off, the cheapest to test first."""
    sites = _ladders(setup.network)
    found = [Knob("levels", part, sites[part].levels is not None) for part, _ in cutoffs.levels]
    sides = zip(("outside", "battery"), cutoffs.excitations, strict=True)
    found += [Knob("excitations", side) for side, most in sides if most is not None]
    found += [Knob("halvings")] * any([*map(setup.offset, setup.channels), *setup.smooth_formulas])
    if cutoffs.rank:  # too low a rank errs in a way that no splitting mends
        found += [Knob("rank")] + [Knob("splitting")] * (not setup.network.is_closed)
    return found


def first_cutoffs(setup: Setup, *, whole_ladder: bool = False) -> Cutoffs:
    """With room for every excitation that is there at the start."""
    arranged = arrangement(setup.dynamics)
    if arranged.is_moments:
        return Cutoffs()
    network = setup.network
    excitations = sum(_top_of(group.site, group.count) for group in network.groups)
    pairs = zip(setup.channels, network.controls, strict=True)
    couplings = [operator for channel, operator in pairs if channel.nominal]
    conserves = all(map(network.conserves, (network.drift, *network.shaped, *couplings)))
    levels = {}
    for part, site in _ladders(network).items():
        room = excitations + 4 + (0 if conserves else min(network.cell_count, 32))
        if site.leaks:
            room = max(_top_of(g.site, 1) for g in network.groups if g.part == part) + 3
        used = (max(one.up, one.down) for word in _letters(network, part) for one in word)
        room = max(room, max(used, default=0) + 1, levels_for_ground(network).get(part, 0))
        levels[part] = site.levels or int(min(room, site.most_levels, _limits.LEVELS))
    cutoffs = Cutoffs(tuple(levels.items()))
    starts = {group.site.start.kind for group in network.groups}
    if whole_ladder or setup.representation == "full" or network.has_matrices or "lowest" in starts:
        return cutoffs
    for battery in (False, True):
        cutoffs = _with_excitations(arranged, cutoffs, battery, excitations + 4)
    return cutoffs


def raised(setup: Setup, cutoffs: Cutoffs, knob: Knob) -> Cutoffs:
    """The same cutoffs if this one can go no further."""
    if knob.kind == "levels":
        site, levels = _ladders(setup.network)[knob.which], dict(cutoffs.levels)
        step = 1 if site.leaks else max(2, math.ceil(levels[knob.which] / 4))
        more = levels[knob.which] + max(step, _longest_leap(setup.network, knob.which))
        # Levels of the user's may end before a far minimum of the energy, which a step misses.
        more = max(more, levels_for_ground(setup.network).get(knob.which, 0))
        levels[knob.which] = int(min(more, site.most_levels, _limits.LEVELS + 2))
        return replace(cutoffs, levels=tuple(levels.items()))
    if knob.kind == "excitations":
        most = cutoffs.excitations[knob.which == "battery"] or 0
        more = most + max(2, math.ceil(most / 4), _longest_leap(setup.network, None))
        return _with_excitations(
            arrangement(setup.dynamics), cutoffs, knob.which == "battery", more
        )
    if knob.kind == "halvings":
        return replace(cutoffs, halvings=cutoffs.halvings + 1)
    if knob.kind == "splitting":
        return replace(cutoffs, splitting=cutoffs.splitting / 2)
    return replace(cutoffs, rank=2 * (cutoffs.rank or 0))


def _with_excitations(arranged: Arrangement, cutoffs: Cutoffs, battery: bool, most: int) -> Cutoffs:
    def having(limit: int | None) -> Cutoffs:
        outside, inside = cutoffs.excitations
        return replace(cutoffs, excitations=(outside, limit) if battery else (limit, inside))

    network = arranged.network
    groups = [network.groups[k] for k in (network.cells if battery else network.others)]
    if sum(group.count for group in groups) < 2:
        return having(None)
    whole, cut = (size_of(arranged, replace(having(limit), rank=None)) for limit in (None, most))
    # More levels would widen the gap again, so a cutoff on ladders stays once it is there.
    is_endless = cutoffs.excitations[battery] and any(g.site.size is None for g in groups)
    pays = whole.coordinates > _WORTH_CUTTING and cut.states <= _MOST_KEPT * whole.states
    return having(most if pays or is_endless else None)


def _ladders(network: Network) -> dict[str, Site]:
    return {group.part: group.site for group in network.groups if group.site.size is None}


def _letters(network: Network, part: str | None) -> list[list[Letter]]:
    """The letters on a part, or on all, of each word of the network."""
    words: list[Word] = [
        w for term in (*network.operators, *own_jumps(network)) for w in term.words
    ]
    return [[one for k, one in word if part in (None, network.groups[k].part)] for word in words]


def _longest_leap(network: Network, part: str | None) -> int:
    """The most that one word raises a part, or all. A smaller step would test nothing."""
    leaps = (sum(max(one.charge, 0) for one in word) for word in _letters(network, part))
    return max(leaps, default=0)


def _top_of(site: Site, count: int) -> int:
    """The most excitations that so many members hold noticeably at the start."""
    if not site.start.value:
        return 0
    levels = site.size or site.levels
    weights = states.populations(site.start, levels or _limits.LEVELS)
    if levels is None and weights.sum() < 1 - _START_TAIL:
        raise InputError(f"start: the state needs more than the limit of {_limits.LEVELS} levels")
    top = int(np.searchsorted(np.cumsum(weights), weights.sum() * (1 - _START_TAIL)))
    rungs, weights = np.arange(len(weights)), weights / (weights.sum() or 1)
    mean = rungs @ weights
    deviation = math.sqrt(count * ((rungs - mean) ** 2 @ weights))
    return min(count * top, math.ceil(count * mean + 6 * deviation) + top + 6)
