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
# An edge needs more than one raise if it fills within this share of a replay, and many if it has
# this weight by then.
_AT_ONCE, _HEAVY = 0.15, 1e-3
_MOST_RAISES = 6


def with_room(
    model: TruncatedModel, reach: Reach, comparison: Comparison
) -> tuple[TruncatedModel, bool]:
    """The model to be tested, and whether a whole replay has left every edge empty."""
    is_plain = model.setup.repeat == 1 and not model.setup.network.baths
    before, raised = model, list[Cutoff]()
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
            before, raised = _leap(model, filled, overflow, reach)
            model = reach.finer(before, raised)
            continue
        # A replay at the cutoffs before is a cheaper test than one at the next.
        is_empty = all(weights.get(c.edge, 1) < _FAR_BELOW * allowed.get(c.edge, 0) for c in raised)
        needs_test = any(c in in_use and comparison.bound(model, c) is None for c in raised)
        is_next = raised and reach.finer(before, raised) == model
        return before if is_next and is_empty and needs_test else model, len(allowed) == len(in_use)
    return model, False


def _without_last_cuts(model: TruncatedModel, reach: Reach) -> TruncatedModel:
    """A cutoff whose test would be a replay with nothing left out saves nothing."""
    for cutoff in reach.in_use(model):
        whole = reach.finer(model, [cutoff])
        is_last = not cutoff.cuts(whole.cutoffs) and reach.is_slow(whole)
        if is_last and _most_at_the_edge(model, cutoff, reach):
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
        return _ROOMY * reach.target.tolerance
    return 0.0 if reach.pays_to_compress(test) else _FAR_ABOVE * reach.loose_tolerance


def _leap(
    model: TruncatedModel, filled: list[Cutoff], overflow: Overflowing, reach: Reach
) -> tuple[TruncatedModel, list[Cutoff]]:
    """The model from which the next to be tried is one raise away, and the cutoffs of that raise.

    Values are passed over while a replay costs less than building its model does.
    """
    is_early = overflow.share < _AT_ONCE
    is_heavy = is_early and max(overflow.weights.values()) > _HEAVY
    fewest, most = (3, _MOST_RAISES) if is_heavy else (2 if is_early else 1, 3)
    for raises in range(1, most if len(filled) == 1 else 2):
        finer = reach.finer(model, filled)
        going_on = [cutoff for cutoff in filled if cutoff.cuts(finer.cutoffs)]
        if not going_on:
            break
        seconds = reach.seconds(reach.finer(finer, going_on))
        if seconds > effort.SMALL_REPLAY and raises >= fewest:
            break
        if seconds > effort.SMALL_REPLAY / 10 and any(
            _most_at_the_edge(finer, c, reach) != _ROOMY * reach.target.tolerance for c in going_on
        ):
            break
        if not all(_most_at_the_edge(finer, cutoff, reach) for cutoff in going_on):
            break  # a value is left for the test
        model, filled = finer, going_on
    return model, filled
