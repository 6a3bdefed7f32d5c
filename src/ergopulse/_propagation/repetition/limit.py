"""The limit of endless passes: their fixed point, its error, and the proof that they reach it.

| the pass | its fixed point comes from |
|---|---|
| has a constant generator | that generator, by a sparse factorisation |
| is small, or has a slow mode | its matrix, one column from each propagation |
| is large | GMRES, once the images of a random vector have shown that no slow mode hides |
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition import modes as spectra
from ergopulse._propagation.repetition.fixed_points import (
    EPSILON,
    FixedPoints,
    Growth,
    NoFixedPoint,
    Rounded,
    Undamped,
)
from ergopulse._propagation.repetition.modes import Krylov, Modes, krylov_space
from ergopulse._propagation.repetition.pass_map import DENSE_SIZE, PassMap, Repetition, visits
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse

# Up to this size, dense matrices are faster than sparse ones and than Krylov spaces.
_SMALL_SIZE = 200
# GMRES stands if it is this accurate, and else gives way to the matrix.
_GMRES_TOLERANCE, _GMRES_ERROR = 2e-13, 1e-8
# A factorisation is tried first if it takes no longer than so many passes.
_PASSES_OF_KRYLOV = 300
# The passes have settled once this share of the way is left. They are followed no further than
# until their round-off adds up to the same.
SETTLED = 1e-4
# An undamped mode with less than this share of the state is counted as an error, and no obstacle.
_FAINT = 1e-10
_MOST_PASSES_ONE_BY_ONE = 20_000


class Terms(Protocol):
    """What a generator was made of, which tells its exact zeros from its round-off."""

    def magnitudes(self) -> list[Sparse]:
        """For each generator, the sizes of the numbers that were added up to each entry."""

    def dissipators(self, columns: Array) -> Iterator[Sparse]:
        """The generator of each jump on its own, for these of the generators."""


class Waypoint(NamedTuple):
    """The `state` at the start of a pass and at that of the `next`, and the `total` of the starts
    so far."""

    number: int
    state: Array
    next: Array
    total: Array


class _Approach(NamedTuple):
    """The way to the limit, in the rows of `basis` or else in the coordinates that are `kept`."""

    change: Rounded
    is_generator: bool
    basis: Array | None
    way: Array
    modes: Modes


class Limit:
    """`state` is the start of a pass in the long run, to within the distance `error`.

    If `doubt` gives a reason, that state may be another than the passes lead to. `settle` must be
    called before `state` is trusted: it finds the `slowest` decay in a pass, if that can be told.
    """

    def __init__(self, step: PassMap, repetition: Repetition, terms: Terms) -> None:
        self._step, self._repetition, self._terms = step, repetition, terms
        self._start = repetition.start
        self.doubt: str | None = None
        self.slowest: float | None = None
        self.passes = 1
        self._generator = step.constant_generator()
        self._kept = step.coordinates(self._start)
        self._matrix: Rounded | None = None
        self._fixed: FixedPoints | None = None
        self._modes: list[Modes] = []
        self._approach: _Approach | None = None
        if self._generator is None:
            is_direct = len(self._kept) <= _SMALL_SIZE
            fits = len(self._kept) <= DENSE_SIZE
        else:
            is_direct, fits = self._factorisation_costs(self._generator)
        if is_direct or not self._iterated(has_alternative=fits):
            self._solve_directly()

    @property
    def fixed_points(self) -> Array:
        """Rows that span the limits of all starts, as far as they are known."""
        return self.state[None] if self._fixed is None else self._placed(self._fixed.states).T

    @property
    def slow_modes(self) -> int:
        """How many modes are conserved, or so slow that each needs a solve of its own."""
        return 1 if self._fixed is None else len(self._fixed.anchors)

    def find_nearest_modes(self) -> None:
        """Set `slowest` from the modes that change least, which needs no passes."""
        if self._fixed is not None:
            is_generator = self._generator is not None
            self._modes.insert(0, spectra.nearest_modes(self._fixed, is_generator=is_generator))
        self.slowest = min((float(r) for modes in self._modes for r in modes.rates), default=None)

    def settle(self) -> None:
        """Refuse a fixed point that the passes do not reach, and check it by a real pass."""
        self.find_nearest_modes()
        approach = self._approach_to_the_limit()
        if self._repetition.may_grow:
            if approach is not None and approach.modes.growth:
                raise Growth
            if any(modes.growth for modes in self._modes):
                raise Undamped("seems to go on gaining", self._step.round_off)
        self.slowest = None
        if approach is not None:
            self._modes.append(approach.modes)
            self._approach = approach._replace(way=approach.way - self._lasting_part(approach))
            self.slowest = self._slowest_rate(approach)
        moved = float(np.linalg.norm(self._step(self.state) - self.state))
        excess = moved - self.error - self._step.round_off * float(np.linalg.norm(self.state))
        if excess > 0:
            self.error += excess / -math.expm1(-(self.slowest or 1.0))

    def waypoints(self) -> Iterator[Waypoint]:
        """Ever fewer of the passes until they have settled, which sets `passes`."""
        change = self._step.links if self._matrix is None else self._matrix.values
        parts = spectra.uncoupled_parts(change)
        parts = parts if self._matrix is None else [self._kept[part] for part in parts]

        def distances(way: Array) -> Array:
            return np.array([np.linalg.norm(way[part]) for part in parts])

        first = distances(self._start - self.state)
        allowed = SETTLED * first + _FAINT * (distances(self.state) + first.max(initial=0) / 100)
        most, left = self._most_passes(), 0.0
        for point in self._deviations():
            number, self.passes = point.number, point.number
            if not np.linalg.norm(point.state) < first.sum() / EPSILON + 1:
                raise Growth
            total = point.total + number * self.state
            yield Waypoint(number, self.state + point.state, self.state + point.next, total)
            left = float((distances(point.state) / np.maximum(allowed, 1e-300)).max(initial=0))
            if left <= 1 or number >= most:
                break
        if left > 1 and self.slowest:
            estimate = self.passes + round(math.log(left) / self.slowest)
            self.passes = round(estimate, 3 - len(str(estimate)))
        elif left > 1:
            self.doubt = self.doubt or (
                f"the passes could be followed only as far as number {self.passes:,}, where they "
                "have not settled, so some part of the state may be undamped"
            )

    def _factorisation_costs(self, generator: Sparse) -> tuple[bool, bool]:
        """Whether sparse factors are quick and whether they fit, judged by the narrowest band."""
        if len(self._kept) <= _SMALL_SIZE:
            return True, True
        matrix = generator[self._kept][:, self._kept]
        places = np.argsort(reverse_cuthill_mckee(sparse.csr_array(abs(matrix))))
        rows, columns = matrix.nonzero()
        widths = np.zeros(len(places))
        np.maximum.at(widths, rows, abs(places[rows] - places[columns]))
        one_pass = (6 + 3 * self._step.radians) * matrix.nnz
        return (
            float(widths @ widths) <= max(_PASSES_OF_KRYLOV * one_pass, float(_SMALL_SIZE) ** 4),
            50 * float(widths.sum()) <= limits.memory_bytes(),
        )

    def _solve_directly(self) -> None:
        magnitudes = self._step.summed(self._terms.magnitudes())
        if self._generator is None:
            self._kept, matrix = self._step.change(self._start, magnitudes, self._step.round_off)
        else:
            matrix = Rounded(self._generator, 2 * EPSILON * magnitudes).within(self._kept)
            matrix = matrix.dense() if len(self._kept) <= _SMALL_SIZE else matrix
        start, trace = self._start[self._kept], self._repetition.trace[self._kept]
        self._matrix = matrix.conserving(trace)
        if self._repetition.may_grow and len(self._kept) <= _SMALL_SIZE:
            is_generator = self._generator is not None
            if spectra.modes_of(self._matrix.dense(), is_generator=is_generator).growth:
                raise Growth  # or the fixed point would be read, though it is no state
        self._fixed = fixed = FixedPoints(self._matrix, trace)
        self.state, self.error = self._placed(fixed.projected(start)), fixed.error(start)
        if self._repetition.may_grow and not self.error < np.linalg.norm(self.state):
            raise Undamped("seems to go on gaining", fixed.noise)
        if fixed.unresolved and not self._is_dark(fixed, magnitudes):
            self.doubt = (
                f"some part of the state changes by less than {fixed.unresolved:.0e} in a pass, "
                "and double precision cannot tell whether it changes at all. It was taken as "
                "conserved, which the terms do not confirm; if it relaxes, the limit is another"
            )

    def _is_dark(self, fixed: FixedPoints, magnitudes: Sparse) -> bool:
        """Whether each jump on its own leaves alone either the state or all that seems conserved.

        A state that misses being dark by an amplitude ε decays at ε², but fails this test at ε.
        No Hamiltonian term may be so weak that its ε would pass.
        """
        conserved = self._placed(fixed.conserved / abs(fixed.conserved).max(axis=0))
        jumps, kept = self._terms.dissipators(np.flatnonzero(self._step.areas)), self._kept
        slack = 100 * max(self.error, self._step.round_off if self._generator is None else EPSILON)
        if self._generator is None:
            conserved = np.column_stack([self._step.transposed(one) for one in conserved.T])
            kept = self._step.reachable(self._start)
            renewed = (self._step.between.T @ conserved - conserved)[kept]
            if self._repetition.renews and abs(renewed).max() > slack:
                return False
        coherent = self._step.sizes
        largest = coherent.max()
        for jump in jumps:
            size = abs(jump)
            coherent = coherent - coherent.multiply(size > 0)
            sizes = (size @ abs(self.state)).max(), size[:, kept].sum(axis=0).max()
            if abs(jump @ self.state).max() > slack * max(sizes) and (
                abs((jump.T @ conserved)[kept]).max() > slack * sizes[1]
            ):
                return False
        entries = coherent.multiply(coherent > 2 * EPSILON * magnitudes)[:, kept].data
        return not ((entries > 0) & (entries < slack * largest)).any()

    def _iterated(self, *, has_alternative: bool) -> bool:
        """Find the fixed point by GMRES. Return False if the alternative has to."""
        step, size = self._step, float(np.linalg.norm(self._start))
        probe = self._probe(step)
        if probe is None and has_alternative:
            return False
        correction = step.solved(step(self._start) - self._start, _GMRES_TOLERANCE, size)
        if correction is None and has_alternative:
            return False
        if correction is None:
            raise NoFixedPoint(
                "time.repeat: no fixed point of a pass was found. The state settles too slowly "
                "for one so large, or never; try a longer pass, or give a number of passes"
            )
        self.state = self._start + correction
        self.error = float(np.linalg.norm(step(self.state) - self.state))
        self.error += step.round_off * float(np.linalg.norm(self.state))
        if probe is None:
            self.doubt = "the state is too large to rule out a mode that relaxes far more slowly"
            return True
        change = probe.change(step.round_off)
        least = max(float(scipy.linalg.svdvals(change.values)[-1]), EPSILON)
        if has_alternative and self.error > _GMRES_ERROR * least * np.linalg.norm(self.state):
            return False
        if least > self.error / SETTLED:
            self.error /= least
        else:
            self.doubt = (
                f"some part of the state changes by less than {self.error / SETTLED:.0e} in a "
                "pass. In so large a state, double precision cannot tell whether it is conserved, "
                "as it was taken to be"
            )
        self._modes.append(probe.modes(step.round_off))
        return True

    def _probe(self, step: Callable[[Array], Array]) -> Krylov | None:
        """The Krylov space of a random vector, which holds every mode but that of the trace."""
        vector = np.zeros(len(self._start))
        vector[self._kept] = np.random.default_rng(0).normal(size=len(self._kept))
        return self._krylov_space(step, vector)

    def _krylov_space(self, step: Callable[[Array], Array], vector: Array) -> Krylov | None:
        def traceless(state: Array) -> Array:
            return state - (self._repetition.trace @ state) * self._start

        most = min(len(self._kept) // 3, self._step.most_vectors)
        return krylov_space(lambda state: traceless(step(state)), traceless(vector), most)

    def _approach_to_the_limit(self) -> _Approach | None:
        way, is_generator = self._start - self.state, self._generator is not None
        if len(self._kept) > _SMALL_SIZE:
            is_there = not np.linalg.norm(way) > EPSILON
            space = self._probe(self._step) if is_there else self._krylov_space(self._step, way)
            if space is not None:
                change = space.change(self._step.round_off)
                modes = space.modes(self._step.round_off)
                return _Approach(change, False, space.basis, space.basis @ way, modes)
            if len(self._kept) > DENSE_SIZE:
                return None
            if self._matrix is None:
                self._solve_directly()
        assert self._matrix is not None
        change, way = self._matrix.dense(), (self._start - self.state)[self._kept]
        modes = spectra.modes_of(change, is_generator=is_generator)
        return _Approach(change, is_generator, None, way, modes)

    def _lasting_part(self, approach: _Approach) -> Array:
        """What undamped modes hold. It joins the limit if a pass lasts whole periods of them."""
        modes = approach.modes
        if approach.basis is not None and self._generator is not None:
            modes = self._with_whole_periods(modes)
        part = spectra.undamped_part(approach.change.values, modes, approach.way)
        if not part.any():
            return part
        lasting = self._placed(part) if approach.basis is None else part @ approach.basis
        moved = self._step(lasting) - lasting
        is_faint = abs(lasting).max() <= _FAINT * abs(self._start[lasting != 0]).max(initial=1)
        noise = self._step.round_off + modes.noise[modes.is_undamped].max(initial=0)
        if np.linalg.norm(moved) > noise * (np.linalg.norm(lasting) + 1):
            if not is_faint:
                raise Undamped("goes on turning", noise)
            self.error += float(np.linalg.norm(lasting))
        self.state = self.state + lasting
        return part

    def _with_whole_periods(self, modes: Modes) -> Modes:
        """What a pass leaves unchanged has turned once, if the generator has no mode as slow."""
        slowest = abs(self._modes[0].exponents).min(initial=math.inf)
        if slowest <= modes.noise.max(initial=0) / SETTLED:
            return modes
        is_still = abs(modes.exponents) <= modes.noise
        return modes._replace(exponents=np.where(is_still, 2j * math.pi, modes.exponents))

    def _slowest_rate(self, approach: _Approach) -> float | None:
        rates = np.concatenate([modes.rates for modes in self._modes])
        if not len(rates):
            return None
        if self._generator is None or approach.basis is None or rates.min() <= 1:
            return float(rates.min())
        # So long a pass leaves nothing of the modes that turn as they decay, so a part serves.
        share, system = 1 / rates.min(), LinearSystem((self._generator,), self._start)
        brief = Propagator(system, np.array([0, share]), EPSILON)
        probe = self._probe(lambda state: brief.final_state(np.empty((1, 0)), state))
        if probe is None:
            return None
        return float(probe.modes(self._step.round_off).rates.min(initial=1) / share)

    def _most_passes(self) -> float:
        if self._approach is not None:
            noise = self._approach.change.noise.diagonal().max()
            return SETTLED / max(float(noise), EPSILON)
        is_solved = self._fixed is not None and not self._repetition.may_grow
        return self._step.most_vectors if is_solved else _MOST_PASSES_ONE_BY_ONE

    def _deviations(self) -> Iterator[Waypoint]:
        """The waypoints less the limit."""
        if self._approach is None:
            for number, way, total in visits(self._step, self._start - self.state, math.inf):
                yield Waypoint(number, way, self._step(way), total)
            return
        change, is_generator, basis, first, _ = self._approach
        values = change.values
        matrix = scipy.linalg.expm(values) if is_generator else values + np.eye(len(values))
        for number, way, total in visits(matrix, first, math.inf):
            rows = np.array([way, matrix @ way, total])
            yield Waypoint(number, *(self._placed(rows.T).T if basis is None else rows @ basis))

    def _placed(self, vectors: Array) -> Array:
        """Vectors in the kept coordinates, as columns, in all coordinates."""
        placed = np.zeros((len(self._start), *vectors.shape[1:]))
        placed[self._kept] = vectors
        return placed
