"""What is followed for the pulse itself and not for its rivals: power, charger and cells."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ergopulse._figures.ergotropy import SumOverViews
from ergopulse._network.network import Network
from ergopulse._network.operator_text import members_of
from ergopulse._representations.common.observable import Figure, table_of
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._simulation.simulator import evaluate

_OF_CELLS = {"energy": "energy_per_cell", "ergotropy": "ergotropy_per_cell"}


class Details:
    """`cells` has the "members" and the "count" of each set of like cells, if there are several
    cells with energies of their own."""

    def __init__(self, representation: Representation) -> None:
        self._representation, self._power = representation, representation.changes("energy")
        self._charger = representation.charger_energy()
        self.cells: Columns = {}

    def read(self, figures: dict[str, Figure], states: Array, played: Array) -> Columns:
        """The figures and the details for each row of states, under that row of `played`."""
        by_cell = figures.get("cell_ergotropy")
        if by_cell is figures.get("ergotropy") or not isinstance(by_cell, SumOverViews):
            columns = evaluate(figures, states)
        else:
            # The cells' states are costly, so their sum comes from the same reading as the shares.
            self.cells = self.cells or _like_cells(self._representation)
            columns = evaluate({k: v for k, v in figures.items() if v is not by_cell}, states)
            energies, ergotropies = by_cell.of_each_view(states)
            columns["cell_ergotropy"] = ergotropies @ self.cells["count"]
            columns |= dict(zip(_OF_CELLS.values(), (energies.clip(0), ergotropies), strict=True))
        (columns["power"],) = self.powers(states, [played])
        if self._charger is not None:
            columns["charger_energy"] = self._charger.values(states)
        return columns

    def powers(self, states: Array, played: list[Array]) -> list[Array]:
        """The rate of charging for each row of states, under that row of each table."""
        rates = table_of(self._power[: 1 + played[0].shape[1]], states)
        return [rates[:, 0] + (rates[:, 1:] * values).sum(1) for values in played]


def take_cells(curves: Columns, details: Details | None) -> Columns:
    """Moves the cells' shares out of the curves, into a table of their own."""
    if details is None or not details.cells:
        return {}
    return details.cells | {name: curves.pop(key) for name, key in _OF_CELLS.items()}


def joined_cells(first: Columns, then: Columns, rows: int) -> Columns:
    """The table with so many more rows, which are NaN if the hold grouped the cells otherwise."""
    if not first:
        return {}
    is_alike = np.array_equal(first["members"], then.get("members", []))
    unknown = np.full((rows, len(first["members"])), np.nan)
    return first | {k: np.vstack([first[k], then[k] if is_alike else unknown]) for k in _OF_CELLS}


def _like_cells(representation: Representation) -> Columns:
    network, sets = representation.network, representation.like_cells()
    return {
        "members": np.array([_named(network, groups) for groups in sets], dtype=object),
        "count": np.array([sum(map(len, groups)) for groups in sets]),
    }


def _named(network: Network, groups: Sequence[Sequence[int]]) -> str:
    if all(len(places) == 1 for places in groups):
        groups = [sorted(chain(*groups))]
    return ", ".join(members_of(network, places) for places in groups)
