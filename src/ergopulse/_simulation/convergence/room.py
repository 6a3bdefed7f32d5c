"""Raising the cutoffs until no edge fills, before any of them is tested.

An edge that fills does so early in a replay, which is then given up. The first replay that runs to
its end is the one to report, if it passes its tests.
"""

from ergopulse._representations.common.cutoffs import Cutoff
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.comparison import Comparison
from ergopulse._simulation.convergence.reach import Reach
from ergopulse._simulation.simulator import TruncatedModel
from ergopulse._simulation.trajectory import Overflowing

# A cutoff moves the figures by about the root of its edge's weight, so that must lie at this share
# of the tolerance for a test to be worth making.
_ROOMY = 0.01
# An edge with this share of that weight is empty enough at the cutoff before too. One with the
# second share of a loose tolerance surely fails its test.
_FAR_BELOW, _FAR_ABOVE = 1e-5, 3.0
# An edge needs more than one raise if it fills within this share of a replay, and more still if it
# has this weight by then.
_AT_ONCE, _HEAVY = 0.3, 1e-6
_MOST_RAISES = 7


def with_room(
    model: TruncatedModel, reach: Reach, comparison: Comparison
) -> tuple[TruncatedModel, bool]:
    """The model to be tested, and whether a whole replay has left every edge empty."""
    is_plain = model.setup.repeat == 1 and not model.setup.network.baths
    before, raised = model, list[Cutoff]()
    if is_plain and comparison.can_read and _may_begin_higher(model, reach, comparison):
        before, raised = _leap(model, reach.in_use(model), 1, reach)
        model = reach.finer(before, raised)
    while is_plain and comparison.can_read and not model.is_compressed:
        model = _without_last_cuts(model, reach)
        in_use = reach.in_use(model)
        allowed = {c.edge: most for c in in_use if (most := _most_at_the_edge(model, c, reach))}
        if not allowed:
            break
        try:
            weights = comparison.read(model, allowed).edge_weights
        except Overflowing as overflow:
            filled = [cutoff for cutoff in in_use if cutoff.edge in overflow.weights]
            before, raised = _leap(model, filled, _fewest_raises(overflow), reach)
            model = reach.finer(before, raised)
            continue
        # A replay at the cutoffs before is a cheaper test than one at the next.
        is_empty = all(weights.get(c.edge, 1) < _FAR_BELOW * allowed.get(c.edge, 0) for c in raised)
        needs_test = any(c in in_use and comparison.bound(model, c) is None for c in raised)
        is_next = raised and reach.finer(before, raised) == model
        return before if is_next and is_empty and needs_test else model, len(allowed) == len(in_use)
    return model, False


def _may_begin_higher(model: TruncatedModel, reach: Reach, comparison: Comparison) -> bool:
    """Whether more room costs next to nothing, and might let a bound spare the test."""
    in_use = reach.in_use(model)
    if len(in_use) != 1 or not comparison.has_a_bound(model, in_use[0]):
        return False
    is_open = _most_at_the_edge(model, in_use[0], reach) > 0
    return is_open and _is_cheap(reach.finer(model, in_use), reach)


def _without_last_cuts(model: TruncatedModel, reach: Reach) -> TruncatedModel:
    """A cutoff saves too little if a replay and its test cost half of a replay without it."""
    for cutoff in reach.in_use(model):
        test = reach.finer(model, [cutoff])
        whole = reach.finer(test, [cutoff])
        if cutoff.cuts(whole.cutoffs) or not reach.is_slow(whole):
            continue
        with_a_test = reach.seconds_with_curves(model) + reach.seconds_with_curves(test)
        saves_little = 2 * with_a_test > reach.seconds_with_curves(whole)
        if saves_little and _most_at_the_edge(model, cutoff, reach):
            model = whole
    return model


def _most_at_the_edge(model: TruncatedModel, cutoff: Cutoff, reach: Reach) -> float:
    """The weight from which the cutoff is raised with no test, or 0 if it must be tested."""
    if not cutoff.edge or cutoff.is_fixed:
        return 0.0
    finer = reach.finer(model, [cutoff])
    test = reach.finer(finer, [cutoff])
    is_at_its_limit = finer == model or (test == finer and cutoff.cuts(finer.cutoffs))
    if is_at_its_limit or not reach.is_in_reach(test):
        return 0.0
    if not reach.is_slow(test):
        return _roomy(reach)
    return 0.0 if reach.pays_to_compress(test) else _FAR_ABOVE * reach.loose_tolerance


def _leap(
    model: TruncatedModel, filled: list[Cutoff], fewest: int, reach: Reach
) -> tuple[TruncatedModel, list[Cutoff]]:
    """The model from which the next to be tried is one raise away, and the cutoffs of that raise.

    There are the `fewest` raises, and more while they cost next to nothing. One value is always
    left for the test.
    """
    for raises in range(1, _MOST_RAISES if len(filled) == 1 else 2):
        finer = reach.finer(model, filled)
        going_on = [cutoff for cutoff in filled if cutoff.cuts(finer.cutoffs)]
        if not going_on:
            break
        if raises >= fewest and not _is_cheap(reach.finer(finer, going_on), reach):
            break
        if any(_most_at_the_edge(finer, cutoff, reach) != _roomy(reach) for cutoff in going_on):
            break
        model, filled = finer, going_on
    return model, filled


def _fewest_raises(overflow: Overflowing) -> int:
    if overflow.share >= _AT_ONCE:
        return 1
    return 3 if max(overflow.weights.values()) > _HEAVY else 2


def _is_cheap(model: TruncatedModel, reach: Reach) -> bool:
    return reach.seconds_with_curves(model) <= effort.SMALL_REPLAY


def _roomy(reach: Reach) -> float:
    return _ROOMY * reach.target.tolerance
