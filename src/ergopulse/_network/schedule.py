"""From a pulse to the step functions that multiply each term of the Hamiltonian."""

import math

import numpy as np

from ergopulse import _limits
from ergopulse._arrays import Array
from ergopulse._errors import InputError
from ergopulse._network import frequencies
from ergopulse._network.filtering import Filtering
from ergopulse._network.setup import Setup
from ergopulse._network.signals import sampled
from ergopulse._pulse import averaged, joined_edges, midpoints, subdivided

# A signal on a carrier is no step function, but the commutator-free Magnus method of order four
# turns it into one: two half steps, whose values mix the signal at the Gauss points.
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_MIXING = 0.5 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 3
_RADIANS_A_STEP = 0.4


class Schedule:
    """A linear map from a pulse's values to played columns, plus a fixed part.

    The columns are those of `Dynamics.hamiltonians`: the controls, the shapes and, with `hold`,
    the switch. The hold follows the first `steps`, and is one step unless a filter's tail reaches
    into it. Each of the `halvings` cuts the steps of a carrier in two. A `rough` schedule keeps
    the pulse's grid, and averages the shapes and the filtered signals over it. No pair of Magnus
    steps spans the time `stop`.
    """

    def __init__(
        self,
        setup: Setup,
        edges: Array,
        *,
        hold: bool = False,
        halvings: int = 0,
        rough: bool = False,
        stop: float = 0.0,
    ) -> None:
        self._setup = setup
        own = np.linspace(0, edges[-1], setup.steps + 1)
        end = edges[-1]
        is_refined = (setup.shapes or setup.is_filtered) and not rough
        grid = joined_edges(edges, own) if is_refined else edges
        self._filtering = Filtering(setup, edges, grid, hold=hold) if setup.is_filtered else None
        if self._filtering is not None:
            edges = grid = self._filtering.edges
        self.is_modulated = any(map(setup.offset, setup.channels))
        self._turns: list[Array] = []
        self._turns_at_edges: list[Array] = []
        if self.is_modulated:
            grid = self._magnus_grid(joined_edges(grid, np.array([stop])), halvings)
        self._owners = np.searchsorted(edges, midpoints(grid)) - 1
        self._firsts = np.searchsorted(self._owners, np.arange(len(edges) - 1))
        self.steps = int(np.searchsorted(grid, end))
        # Whether the first rows and columns of what is played are the pulse itself.
        self.is_direct = not (self.is_modulated or setup.is_filtered) and len(grid) == len(edges)
        self.controls = sum(1 + is_pair for is_pair in setup.dynamics.quadratures)
        is_left = hold and (grid[-1] == end or end + setup.hold - grid[-1] > 1e-9 * setup.hold)
        self.edges = np.append(grid, end + setup.hold) if is_left else grid
        self._fixed = np.zeros((len(self.edges) - 1, self.controls + len(setup.shapes) + hold))
        for column, shape in enumerate(setup.shapes, self.controls):
            means = averaged(own, sampled(shape, own), grid[: self.steps + 1])
            self._fixed[: self.steps, column] = means[:, 0]
        if hold:
            self._fixed[self.steps :, -1] = 1
        self._is_plain = self.is_direct and not setup.shapes and not hold

    @property
    def columns(self) -> int:
        return self._fixed.shape[1]

    def played(self, values: Array) -> Array:
        return self._played(values, self._turns)

    def momentary(self, values: Array) -> Array:
        """As `played`, but each pair of Magnus steps has the signal at its start and at its end."""
        return self._played(values, self._turns_at_edges)

    def _played(self, values: Array, turns: list[Array]) -> Array:
        if self._is_plain:
            return values
        if self._filtering is not None:
            values = self._filtering.seen(values)
        result, values = self._fixed.copy(), values[self._owners]
        if self.is_modulated:
            columns = []
            for (own, count), turn in zip(self._layout(), turns, strict=True):
                signal = turn * (values[:, own] @ np.array([1, 1j])[: own.stop - own.start])
                columns += [signal.real, signal.imag][:count]
            values = np.column_stack(columns)
        result[: len(values), : self.controls] = values
        return result

    def pull_back(self, gradient: Array) -> Array:
        """A gradient by what is played, as one by the pulse."""
        if self._is_plain:
            return gradient
        gradient = gradient[: len(self._owners), : self.controls]
        if self.is_modulated:
            columns, first = [], 0
            for (own, count), turn in zip(self._layout(), self._turns, strict=True):
                slope = gradient[:, first : first + count] @ np.array([1, 1j])[:count] * turn.conj()
                columns += [slope.real, slope.imag][: own.stop - own.start]
                first += count
            gradient = np.column_stack(columns)
        gradient = np.add.reduceat(gradient, self._firsts)
        return gradient if self._filtering is None else self._filtering.pull_back(gradient)

    def _layout(self) -> list[tuple[slice, int]]:
        """For each control its columns in the pulse, and how many it plays."""
        layout, first = [], 0
        for channel in self._setup.channels:
            own = slice(first, first + len(channel.columns))
            layout.append((own, 1 + (channel.quadratures and channel.rwa)))
            first = own.stop
        return layout

    def _magnus_grid(self, edges: Array, halvings: int) -> Array:
        setup = self._setup
        offsets = [setup.offset(channel) for channel in setup.channels]
        fastest = max(2 * max(map(abs, offsets)), frequencies.fastest_frequency(setup))
        longest = min(_RADIANS_A_STEP / fastest, float(np.diff(edges).max())) / 2**halvings
        if 2 * (edges[-1] / longest + len(edges)) > _limits.STEPS:
            cycles = max(map(abs, offsets)) * edges[-1] / (2 * math.pi)
            raise InputError(
                f"following {cycles:.3g} carrier cycles, as a replay in the lab frame or a second "
                f"carrier must, needs more than the limit of {_limits.STEPS:,} steps"
            )
        edges, _ = subdivided(edges, longest)
        widths = np.diff(edges)[:, None]
        times = edges[:-1, None] + widths * _GAUSS_POINTS
        self._turns = [(np.exp(-1j * offset * times) @ _MIXING).ravel() for offset in offsets]
        ends = np.repeat(edges, 2)[1:-1]
        self._turns_at_edges = [np.exp(-1j * offset * ends) for offset in offsets]
        return np.append(edges[:-1, None] + widths * np.array([0, 0.5]), edges[-1])
