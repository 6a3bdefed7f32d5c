"""The choice among the kinds of representation, and the building of one."""

from dataclasses import replace
from functools import lru_cache
from pkgutil import resolve_name

from ergopulse._network.network import Network
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.common.kind import Kind
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError
from ergopulse._setup.kinds import REPRESENTATIONS
from ergopulse._setup.setup import Dynamics, Setup

KINDS: list[type[Kind]] = [resolve_name(place) for place in REPRESENTATIONS.values()]
_READ = (
    "stored",
    "quantum",
    "gap",
    "switched",
    "observables",
    "expectations",
    "formulas",
    "events",
)


@lru_cache(maxsize=64)
def kind_of(dynamics: Dynamics) -> Kind:
    """The first exact kind that applies, or the one asked for if that does."""
    wanted, exact = dynamics.representation, [kind for kind in KINDS if kind.is_exact]
    count = max(group.count for group in dynamics.network.groups)
    if count > limits.CELLS_IF_EXACT:
        (kind,) = (kind for kind in KINDS if count <= kind.most_members)
        if wanted not in ("auto", kind.name):
            message = f"'{wanted}' takes at most {limits.CELLS_IF_EXACT:.0e} like members"
            raise InputError(f"method.representation: {message}; use {kind.name}")
        wanted, dynamics = kind.name, dynamics._replace(representation=kind.name)
    for kind in exact if wanted == "auto" else [kind for kind in KINDS if kind.name == wanted]:
        if applying := kind.of(dynamics):
            if kind.is_exact and wanted != "auto":
                applying.reason = "it was asked for"
            return applying
    names = ", ".join(kind.name for kind in exact if kind.of(dynamics))
    raise InputError(
        f"method.representation: '{wanted}' is not exact for this problem; expected one of auto, "
        f"{names}"
    )


@lru_cache(maxsize=64)
def fallbacks_of(dynamics: Dynamics) -> list[str]:
    """The names of the kinds that may take the place of an exact one that is too costly."""
    kinds = KINDS if dynamics.representation == "auto" and kind_of(dynamics).is_exact else ()
    return [kind.name for kind in kinds if not kind.is_exact and kind.of(dynamics)]


def kind_named(label: str) -> type[Kind]:
    """The kind of the representation that a result names."""
    by_name = {kind.name: kind for kind in KINDS}
    return by_name.get(label.partition(" ")[0], by_name["full"])


def first_cutoffs(setup: Setup) -> Cutoffs:
    first, cutoffs = Cutoffs(), kind_of(setup.dynamics).cutoffs(setup)
    # What is worth cutting off a state depends on the size of the baths' memory.
    for cutoff in sorted(cutoffs, key=lambda cutoff: not cutoff.is_of_the_baths):
        first = cutoff.first(first)
    return first


def represent(
    dynamics: Dynamics, cutoffs: Cutoffs, stored: bool = False, alike: Representation | None = None
) -> Representation:
    """Build the representation of the dynamics, within the cutoffs. See `Kind.build`."""
    kind = kind_of(dynamics)
    kind.refuse_if_too_large(kind.size(cutoffs, stored))
    return kind.build(cutoffs, stored, alike)


def remeasured(
    representation: Representation, dynamics: Dynamics, cutoffs: Cutoffs, other: Network
) -> Representation:
    """The same state vector, read with the energies, observables and events of an `other` network.

    That network has the groups of the one in the `dynamics`, from which the representation was
    made. Its fresh parts may start otherwise.
    """
    network, groups, is_restarted = dynamics.network, [], False
    for group, new in zip(network.groups, other.groups, strict=True):
        changes = {k: getattr(new.site, k) for k in ("energy", "frequency", "start")}
        groups.append(replace(group, site=replace(group.site, **changes)))
        is_restarted |= group.site.start != new.site.start
    read = {k: getattr(other, k) for k in _READ}
    dynamics = dynamics._replace(network=replace(network, groups=tuple(groups), **read))
    reused = None if is_restarted else kind_of(dynamics).remeasured(representation)
    return reused or represent(dynamics, cutoffs)
