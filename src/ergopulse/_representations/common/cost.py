"""The memory and time that a state takes, by a fixed model, so that no choice depends on load."""

import math
from dataclasses import dataclass

from ergopulse._network.network import Group, Network
from ergopulse._network.site_operators import SiteOperator
from ergopulse._propagation.liouvillian import constant_runs
from ergopulse._runtime import limits
from ergopulse._setup.frequencies import exchange_rate
from ergopulse._setup.setup import Setup

HUGE = 1e150
# Multiplications a second on one core of a server of the 2020s.
SPARSE_SPEED, LONE_KET_SPEED, DENSE_SPEED = 6e9, 1.5e9, 2e10
# The time and the peak memory while a generator is built and packed, for each of its entries.
_SECONDS_PER_ENTRY, _BYTES_PER_ENTRY = 1e-7, 200
# The passes that finding a fixed point usually takes, and the seconds of Python around one.
_SOLVER_PASSES, _PASS_SECONDS = 80, 2e-5


@dataclass(frozen=True)
class Size:
    """A real state vector of so many `coordinates`, whose derivative takes `work` multiplications.

    `is_stored` says whether it obeys a linear system with stored generators. A state that
    `is_compressed` has a low rank. Reading its figures once takes `sample_seconds`, if that counts.
    Its operators and their basis have so many `operator_entries`, and take `operator_bytes`.
    """

    coordinates: float
    work: float
    is_stored: bool
    is_compressed: bool = False
    sample_seconds: float = 0.0
    operator_entries: float = 0.0
    operator_bytes: float = 0.0

    @property
    def has_series(self) -> bool:
        """Whether its representation gives a `series`, which follows smooth controls exactly."""
        return self.is_stored

    @property
    def memory(self) -> float:
        state = _BYTES_PER_ENTRY * self.work if self.is_stored else 8 * 60 * self.coordinates
        return state + self.operator_bytes

    @property
    def fits(self) -> bool:
        return self.memory <= 0.8 * limits.memory_bytes()

    @property
    def build_seconds(self) -> float:
        return _SECONDS_PER_ENTRY * (self.work if self.is_stored else self.operator_entries)

    def series_work(self, steps: float, phase: float) -> float:
        """The multiplications in the series of so many steps, over the `phase` ∫‖A‖dt."""
        return (6 * steps + 3 * phase) * self.work

    def repeated_seconds(self, steps: float, phase: float, passes: float, share: float) -> float:
        """The time of many passes of a stored generator that keeps a `share` of the coordinates."""
        coordinates = share * self.coordinates
        count = min(_SOLVER_PASSES if math.isinf(passes) else passes, 2 * coordinates)
        work = self.series_work(steps, phase) * (count * share)
        if steps == 1 and coordinates <= constant_runs.LARGEST:  # one exponential serves all passes
            work = min(work, constant_runs.dense_cost(coordinates, count, 2 + math.log2(1 + phase)))
        return work / SPARSE_SPEED + count * _PASS_SECONDS


def precession_rate(setup: Setup) -> float:
    if setup.network.has_matrices:
        return 2 * setup.network.drift.largest
    return max(map(abs, detunings(setup))) + exchange_rate(setup) / 4


def detunings(setup: Setup) -> list[float]:
    """The frequency at which each group turns in the frame."""
    sites = (group.site for group in setup.network.groups)
    return [site.frequency - setup.carrier if site.rotates else 0.0 for site in sites]


def format_count(count: float) -> str:
    """A count as text for a message: in full below 10¹², and else as a power of ten."""
    if count < 1e12:
        return f"{count:,.0f}"
    return f"{'over ' if count >= HUGE else ''}10^{math.log10(count):.0f}"


def entries_in_a_row(network: Network, filling: float | None = None) -> float:
    """About how many a row of the Hamiltonian has, if the share `filling` of members is excited."""
    terms = (network.drift, *network.controls, *network.timed)
    matrices = sum(t.matrix.nnz / t.matrix.shape[0] for t in terms if t.matrix is not None)
    strings = {string for term in terms for string in term.strings}
    moves = [string for string in strings if any(one.charge for _, one in string)]

    def share(group: Group, site_op: SiteOperator) -> float:
        """A site operator on a lone qubit or qudit finds its level in only some of the states."""
        if group.count > 1:
            return 1
        if filling is None:
            return 1 / (group.site.size or 1)
        if group.site.size is None:
            return min(2 * filling, 1) if site_op.down else 1
        return filling / (group.site.size - 1) if site_op.down else 1 - filling

    shares = (math.prod(share(network.groups[k], one) for k, one in string) for string in moves)
    return 1 + matrices + sum(shares)
