"""The figures that a representation defines, by their names in the summary."""

from typing import Any

from ergopulse._goals.gaussian_figures import (
    GaussianErgotropy,
    GaussianFidelity,
    gaussian_statistics,
    is_lower_bound,
)
from ergopulse._goals.spectral_figures import ViewErgotropy, WholeErgotropy, spectral_statistics
from ergopulse._representations.common.observable import Figure
from ergopulse._representations.common.representation import Representation
from ergopulse._representations.gaussian.gaussian_state import Gaussian
from ergopulse._representations.gaussian.moments import Moments
from ergopulse._representations.hilbert import views
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation
from ergopulse._runtime.arrays import Array

_STATISTICS = ("energy_variance", "entropy", "incoherent_ergotropy", "capacity")


def figures_of(space: Representation) -> dict[str, Figure]:
    """The figures by name. Those that coincide, as one cell's ergotropies do, are one object."""
    figures: dict[str, Figure] = {
        k: space.observables[k] for k in ("energy", "fidelity") if k in space.observables
    }
    if isinstance(space, Gaussian):
        if space.target is not None and not isinstance(space, Moments):
            figures["fidelity"] = GaussianFidelity(space, space.target)
        shared: dict[int, Figure] = {}
        for name, modes in space.views.items():
            figures[name] = shared.setdefault(id(modes), GaussianErgotropy(space, modes))
        return figures
    assert isinstance(space, HilbertRepresentation)
    operators, network = space.operators, space.operators.network
    figures["ergotropy"] = whole = WholeErgotropy(space)
    if network.cell_count == 1:
        return figures | {"cell_ergotropy": whole, "collective_ergotropy": whole}
    if views.has_cells(network):
        figures["cell_ergotropy"] = ViewErgotropy(space, lambda: operators.cell_views)
    if views.dicke_gap(network) is not None:
        figures["collective_ergotropy"] = ViewErgotropy(space, lambda: operators.dicke_views)
    return figures


def statistics(space: Representation, state: Array) -> dict[str, Any]:
    """What is reported of the final state alone. Moments alone determine none of it."""
    if isinstance(space, Gaussian):
        known = {} if isinstance(space, Moments) else gaussian_statistics(space, state)
        bounded = is_lower_bound(space, state)
        return {**dict.fromkeys(_STATISTICS), **known, "ergotropy_is_lower_bound": bounded}
    assert isinstance(space, HilbertRepresentation)
    return {**spectral_statistics(space, state), "ergotropy_is_lower_bound": False}
