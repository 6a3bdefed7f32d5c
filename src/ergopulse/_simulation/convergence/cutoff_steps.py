"""The cutoffs that a setup needs: a first setting of each, and the next finer one.

A new cutoff is a field of `Cutoffs`, with its first setting in `first_cutoffs`, its key in
`cutoff_keys` and its step in `raised`. The representation applies it and offers its `edge_weights`,
`sizes.py` counts what it leaves, and `cutoff_warnings.py` puts it into the summary.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergopulse._baths import exponentials as fits
from ergopulse._network.network import Network, Site, State
from ergopulse._network.operator_strings import OperatorString
from ergopulse._network.sectors import joint_excitations
from ergopulse._network.site_operators import SiteOperator
from ergopulse._representations.bases import member_states
from ergopulse._representations.bases.ground_level import holds_passive_states, levels_for_ground
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.reductions.reduction import Reduction, own_jumps, reduction_of
from ergopulse._representations.reductions.sizes import bath_mode_count, size_of
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.bath_cutoffs import exact_depth, fit_error, more_exponentials

_START_TAIL = 1e-9
# A cutoff on excitations has to be checked, which pays only if it leaves out much of a large space.
_WORTH_CUTTING, _MOST_KEPT = 600, 0.7
FIRST_RANK = 4
# At depth 1 a state is far from positive, which a search would exploit.
_FIRST_DEPTH = 2


class CutoffKey(NamedTuple):
    """`kind` is "levels" (of the part `which`), "excitations" (outside or in the battery),
    "exponentials", "depth", "halvings", "splitting" or "rank". A cutoff that the user has set
    `is_fixed`."""

    kind: str
    which: str = ""
    is_fixed: bool = False


def cutoff_keys(setup: Setup, cutoffs: Cutoffs) -> list[CutoffKey]:
    """Those that cut something off, the cheapest to test first."""
    sites = _endless_parts(setup.network)
    found = [
        CutoffKey("levels", part, sites[part].levels is not None)
        for part, levels in cutoffs.levels
        if levels < exact_levels(setup, part)
    ]
    sides = zip(("outside", "battery"), cutoffs.excitations, strict=True)
    found += [CutoffKey("excitations", side) for side, most in sides if most is not None]
    found += [CutoffKey("exponentials")] * (fit_error(setup.network, cutoffs) > fits.EXACT)
    if 0 < cutoffs.depth < exact_depth(setup.network) and bath_mode_count(setup.network, cutoffs):
        found.append(CutoffKey("depth"))
    found += [CutoffKey("halvings")] * any(
        [*map(setup.offset, setup.channels), *setup.smooth_formulas]
    )
    if cutoffs.rank:  # too low a rank errs in a way that no splitting mends
        found += [CutoffKey("rank")] + [CutoffKey("splitting")] * (not setup.network.is_closed)
    return found


def exact_levels(setup: Setup, part: str) -> float:
    """So many levels of a part leave nothing out. That is endless unless excitations are conserved.

    The levels must hold the state, and in the battery its passive state too.
    """
    if (sectors := reduction_of(setup.dynamics).sectors) is None:
        return math.inf
    network = setup.network
    is_in_battery = any(network.groups[k].part == part for k in network.cells)
    if is_in_battery and not holds_passive_states(network, sectors.highest):
        return math.inf
    return max(sectors.highest + 1, 2)


def first_cutoffs(setup: Setup, *, all_excitations: bool = False) -> Cutoffs:
    """With room for every excitation that is there at the start."""
    reduction = reduction_of(setup.dynamics)
    network = setup.network
    count = fits.FEWEST * bool(network.exact_baths)
    if reduction.is_moments:
        return Cutoffs(exponentials=count)
    own = (group for group in network.groups if not group.site.start.part)
    excitations = sum(_top_of(group.site, group.count) for group in own)
    excitations += sum(most for _, most in joint_excitations(network))
    pairs = zip(setup.channels, network.controls, strict=True)
    couplings = [operator for channel, operator in pairs if channel.nominal]
    conserves = all(map(network.conserves, (network.drift, *network.shaped, *couplings)))
    levels = {}
    for part, site in _endless_parts(network).items():
        room = excitations + 4 + (0 if conserves else min(network.cell_count, 32))
        if site.leaks:
            room = max(_top_of(g.site, 1) for g in network.groups if g.part == part) + 3
        used = (max(one.up, one.down) for string in _site_ops(network, part) for one in string)
        room = max(room, max(used, default=0) + 1, levels_for_ground(network).get(part, 0))
        most = min(site.most_levels, limits.LEVELS, exact_levels(setup, part))
        levels[part] = site.levels or int(min(room, most))
    cutoffs = Cutoffs(tuple(levels.items()), exponentials=count, depth=_FIRST_DEPTH * bool(count))
    starts = {group.site.start.kind for group in network.groups}
    if (
        all_excitations
        or setup.representation == "full"
        or network.has_matrices
        or starts & {"lowest", "gibbs"}
    ):
        return cutoffs
    # A fresh part is a factor of the state, which a joint cutoff outside the battery would spoil.
    for battery in (False, True)[network.renews :]:
        cutoffs = _with_excitations(reduction, cutoffs, battery, excitations + 4)
    return cutoffs


def raised(setup: Setup, cutoffs: Cutoffs, key: CutoffKey) -> Cutoffs:
    """The same cutoffs if this one can go no further."""
    if key.kind == "levels":
        site, levels = _endless_parts(setup.network)[key.which], dict(cutoffs.levels)
        step = 1 if site.leaks else max(2, math.ceil(levels[key.which] / 4))
        more = levels[key.which] + max(step, _longest_leap(setup.network, key.which))
        # Levels of the user's may end before a far minimum of the energy, which a step misses.
        more = max(more, levels_for_ground(setup.network).get(key.which, 0))
        levels[key.which] = int(min(more, site.most_levels, limits.LEVELS + 2))
        return replace(cutoffs, levels=tuple(levels.items()))
    if key.kind == "excitations":
        most = cutoffs.excitations[key.which == "battery"] or 0
        more = most + max(2, math.ceil(most / 4), _longest_leap(setup.network, None))
        return _with_excitations(
            reduction_of(setup.dynamics), cutoffs, key.which == "battery", more
        )
    if key.kind == "exponentials":
        return replace(cutoffs, exponentials=more_exponentials(setup.network, cutoffs))
    if key.kind == "depth":
        return replace(cutoffs, depth=cutoffs.depth + 1)
    if key.kind == "halvings":
        return replace(cutoffs, halvings=cutoffs.halvings + 1)
    if key.kind == "splitting":
        return replace(cutoffs, splitting=cutoffs.splitting / 2)
    assert key.kind == "rank", key
    return replace(cutoffs, rank=2 * (cutoffs.rank or 0))


def _with_excitations(reduction: Reduction, cutoffs: Cutoffs, battery: bool, most: int) -> Cutoffs:
    def having(limit: int | None) -> Cutoffs:
        outside, inside = cutoffs.excitations
        return replace(cutoffs, excitations=(outside, limit) if battery else (limit, inside))

    network = reduction.network
    groups = [network.groups[k] for k in (network.cells if battery else network.others)]
    cuts_nothing = reduction.sectors is not None and most >= reduction.sectors.highest
    if sum(group.count for group in groups) < 2 or cuts_nothing:
        return having(None)
    whole, cut = (size_of(reduction, replace(having(limit), rank=None)) for limit in (None, most))
    # More levels would widen the gap again, so a cutoff on ladders stays once it is there.
    is_endless = cutoffs.excitations[battery] and any(g.site.size is None for g in groups)
    pays = whole.coordinates > _WORTH_CUTTING and cut.states <= _MOST_KEPT * whole.states
    return having(most if pays or is_endless else None)


def _endless_parts(network: Network) -> dict[str, Site]:
    return {group.part: group.site for group in network.groups if group.site.size is None}


def _site_ops(network: Network, part: str | None) -> list[list[SiteOperator]]:
    """The site operators on a part, or on all parts, of each operator string of the network."""
    strings: list[OperatorString] = [
        w for term in (*network.operators, *own_jumps(network)) for w in term.strings
    ]
    return [
        [one for k, one in string if part in (None, network.groups[k].part)] for string in strings
    ]


def _longest_leap(network: Network, part: str | None) -> int:
    """The most that one operator string raises a part, or all. A smaller step tests nothing."""
    leaps = (sum(max(one.charge, 0) for one in string) for string in _site_ops(network, part))
    return max(leaps, default=0)


def _top_of(site: Site, count: int) -> int:
    """The most excitations that so many members hold noticeably at the start."""
    start = site.start
    if start.part:
        return int(start.value.real)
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
    if start.kind == "ket":  # there may be a gap below its last level, which no raise would cross
        top = len(start.amplitudes) - 1
    rungs, weights = np.arange(len(weights)), weights / (weights.sum() or 1)
    mean = rungs @ weights
    deviation = math.sqrt(count * ((rungs - mean) ** 2 @ weights))
    return min(count * top, math.ceil(count * mean + 6 * deviation) + top + 6)
