"""What a replay reads from the battery: its curves and, in detail, power, charger and cells."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from ergopulse._analysis.curves.guarantees import checked_ergotropy
from ergopulse._figures.ergotropy import SumOverViews
from ergopulse._goals.figures import figures_of, in_range
from ergopulse._network.network import Network
from ergopulse._network.operator_text import members_of
from ergopulse._representations.common.observable import Figure, table_of
from ergopulse._representations.common.representation import Battery
from ergopulse._results.summary import OBSERVABLE
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._simulation.course import Course, Sampler

_OF_CELLS = {"energy": "energy_per_cell", "ergotropy": "ergotropy_per_cell"}


class _Figures:
    """The figures of a representation, each built when it is first needed."""

    def __init__(self, representation: Battery) -> None:
        self.representation = representation

    @cached_property
    def figures(self) -> dict[str, Figure]:
        observables = self.representation.observables
        others = [
            name for name in observables if name == "top_level" or name.startswith(OBSERVABLE)
        ]
        return figures_of(self.representation) | {name: observables[name] for name in others}

    @cached_property
    def power(self) -> Sequence[Figure]:
        return self.representation.changes("energy")

    @cached_property
    def charger(self) -> Figure | None:
        return self.representation.charger_energy()


class Details:
    """Readings of rows of states, each of which belongs to one of a course's points.

    Once the `sampler` is filled, `energies` has the energy at each edge of the intervals, and
    `opening` and `closing` have the power at the two ends of each, by point. `cells` has the
    "members" and the "count" of each set of like cells, if their shares have been read.
    """

    def __init__(self, course: Course) -> None:
        self._course, self._shared = course, _Figures(course.representation)
        self.gaps = np.array([setup.network.gap for setup in course.points.setups])
        self.sampler, self.cells = Sampler(course.intervals, self._at_edges), Columns()

    def battery(self, points: Array) -> _Figures:
        batteries = self._course.points.batteries
        return self._shared if batteries is None else _Figures(batteries(points))

    def figures(self, points: Array) -> dict[str, Figure]:
        return self.battery(points).figures

    def curves(
        self, states: Array, points: Array, *, in_detail: bool, wanted: Callable[[str], bool]
    ) -> Columns:
        """The `wanted` curves, with the breaches of guarantees that the ergotropy shows."""
        battery = self.battery(points)
        representation, figures = battery.representation, battery.figures
        figures = {name: figure for name, figure in figures.items() if wanted(name)}
        columns, known, by_cell = Columns(), dict[int, Array](), figures.get("cell_ergotropy")
        known[id(figures["energy"])] = energies = figures["energy"].values(states)
        if (ergotropy := figures.get("ergotropy")) is not None:
            is_shared = battery is self._shared
            checked = checked_ergotropy(ergotropy, states, energies, self.gaps[points], is_shared)
            known[id(ergotropy)], columns = checked
        is_alone = self._course.evolution.several is None
        if (
            in_detail
            and is_alone
            and by_cell is not ergotropy
            and isinstance(by_cell, SumOverViews)
        ):
            # The cells' states are costly, so their sum and their shares are read at once.
            self.cells = self.cells or _like_cells(representation)
            shares, ergotropies = by_cell.of_each_view(states)
            known[id(by_cell)] = ergotropies @ self.cells["count"]
            columns |= dict(zip(_OF_CELLS.values(), (shares.clip(0), ergotropies), strict=True))
        for name, figure in figures.items():
            if id(figure) not in known:
                known[id(figure)] = figure.values(states)
            columns[name] = in_range(name, known[id(figure)])
        if in_detail and is_alone and battery.charger is not None:
            columns["charger_energy"] = battery.charger.values(states)
        elif in_detail and not is_alone and wanted("charger_energy"):
            excitations = representation.observables["excitations"].values(states)
            columns["charger_energy"] = excitations * self._greatest_quanta[points]
        return columns

    @cached_property
    def _greatest_quanta(self) -> Array:
        """For several points the charger's energy only sets a round-off, so a bound will do."""
        networks = (setup.network for setup in self._course.points.setups)
        return np.array([max(g.site.frequency for g in n.groups) / n.quantum for n in networks])

    def powers(self, states: Array, points: Array, columns: list[Array]) -> list[Array]:
        """The rate of charging for each row of states, under that row of each table of columns."""
        terms = 1 + len(self._course.points.sources)
        rates = table_of(self.battery(points).power[:terms], states)
        played = (self._course.points.played(table, points) for table in columns)
        return [rates[:, 0] + np.einsum("tk,tk->t", rates[:, 1:], table) for table in played]

    def columns_within(self, times: Array) -> Array:
        """The schedule's columns at rows of times, flattened. Each row lies within one interval."""
        return self._course.columns(times[:, 0], times[:, -1], times).reshape(
            times.size, self._course.schedule.columns
        )

    @cached_property
    def _at_both_ends(self) -> Array:
        edges = self._course.intervals
        ends = self._course.columns(edges[:-1], edges[1:], np.column_stack([edges[:-1], edges[1:]]))
        return np.array(
            [np.vstack([ends[:, 0], ends[-1:, 1]]), np.vstack([ends[:1, 0], ends[:, 1]])]
        )

    def columns_at(self, places: Array) -> list[Array]:
        """The schedule's columns just after some edges and just before, as far as there are any."""
        return list(self._at_both_ends[:, places])

    def _at_edges(self, states: Array, points: Array, places: Array) -> Columns:
        after, before = self.powers(states, points, self.columns_at(places))
        energies = self.figures(points)["energy"].values(states)
        return {"energy": energies, "after": after, "before": before}

    @property
    def energies(self) -> Array:
        return self.sampler.values["energy"]

    @property
    def opening(self) -> Array:
        return self.sampler.values["after"][:, :-1]

    @property
    def closing(self) -> Array:
        return self.sampler.values["before"][:, 1:]

    def power(self, marks: Array) -> Array:
        """The power in the interval that begins at each mark, and at the end that in the last."""
        return np.hstack([self.opening, self.closing[:, -1:]])[:, marks]

    def take_cells(self, curves: Columns) -> Columns:
        """Moves the cells' shares out of one point's curves, into a table of their own."""
        if not self.cells:
            return {}
        return self.cells | {name: curves.pop(key) for name, key in _OF_CELLS.items()}


def joined_cells(first: Columns, then: Columns, rows: int) -> Columns:
    """The table with so many more rows, which are NaN if the hold grouped the cells otherwise."""
    if not first:
        return {}
    is_alike = np.array_equal(first["members"], then.get("members", []))
    unknown = np.full((rows, len(first["members"])), np.nan)
    return first | {k: np.vstack([first[k], then[k] if is_alike else unknown]) for k in _OF_CELLS}


def _like_cells(representation: Battery) -> Columns:
    network, sets = representation.network, representation.like_cells()
    return {
        "members": np.array([_named(network, groups) for groups in sets], dtype=object),
        "count": np.array([sum(map(len, groups)) for groups in sets]),
    }


def _named(network: Network, groups: Sequence[Sequence[int]]) -> str:
    if all(len(places) == 1 for places in groups):
        groups = [sorted(chain(*groups))]
    return ", ".join(members_of(network, places) for places in groups)
