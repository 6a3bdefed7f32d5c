"""The first law along a pulse: d⟨H⟩/dt = tr(Ḣρ) + tr(Hρ̇).

The first term is the work done on the system, and minus the second is the heat that it gives off
(Alicki, J. Phys. A 12, L103, 1979). H is the whole Hamiltonian, in the lab frame. It includes the
coupling to exact baths, so that their heat is what their own modes gain.

In a rotating frame, each excitation holds the carrier's energy besides. What the drives and the
jumps add to their number N are two integrals in time, which must add up to the change of N.
Segments in which they do not are cut finer.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ergopulse._analysis.curves.event_energy import EventWatch
from ergopulse._analysis.curves.integrals import Quadrature
from ergopulse._pulses.pulse import is_instant, subdivided
from ergopulse._representations.common.observable import Figure, table_of
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._simulation.convergence.targets import CONVERGED
from ergopulse._simulation.course import Course, Sampler
from ergopulse._simulation.pieces import values_at

_CUTS, _MOST_SEGMENTS_IF_LARGE = 4, 20_000
FLOWS = "work_in", "heat_lost", "total_energy_change", "event_energy", "bath_coupling_energy"


def over_all_stages(flows: dict[str, Array | None]) -> dict[str, Array | None]:
    return {
        name: None if flow is None else flow[:, -1] if name == FLOWS[-1] else flow.sum(1)
        for name, flow in flows.items()
    }


class EnergyBalance:
    """The work and heat in each stage at each point of a course, once the `samplers` are filled.

    A term does work where its coefficient changes: smoothly within a piece, and at an edge by a
    jump. Switching on at the start of a stage and off at its end counts. The rest of the change of
    ⟨H⟩ is heat. `flows` sets the `errors` of the work and heat.
    """

    def __init__(self, course: Course, start: Array | None) -> None:
        self._course, self._start, self.errors = course, start, np.zeros(course.count)
        self._representation, self._sources = course.representation, course.points.sources
        self.samplers: list[Sampler] = []
        setup = course.evolution.model.setup
        # The interaction picture hides the energy that a drive brings and a bath takes.
        self._has_meaning = all(group.site.rotates for group in setup.network.groups)
        if not self._has_meaning:
            return
        self._carriers = np.array([[point.carrier] for point in course.points.setups])
        self._ends = Sampler(course.ends, self._at_the_ends)
        self._at_breaks = Sampler(course.breaks[: None if self._sources.any() else 0], self._driven)
        is_smooth = course.pieces.powers.shape[1] > 1
        self._at_nodes = Sampler(
            self._rule.nodes.ravel() if is_smooth else np.zeros(0), self._driven
        )
        self._counts: list[Sampler] = []
        if self._carriers.any() and not setup.network.is_closed:
            self._counts = self._counting(
                None if course.evolution.model.is_compressed else self._rule
            )
        self.samplers = [self._ends, self._at_breaks, self._at_nodes, *self._counts]
        self._events = EventWatch(course, self._energy) if setup.timeline.events else None
        self.samplers += [self._events.sampler] if self._events else []

    @cached_property
    def _rule(self) -> Quadrature:
        return Quadrature(self._course)

    @cached_property
    def _hamiltonians(self) -> Sequence[Figure]:
        return self._representation.hamiltonians()[: 1 + len(self._sources)]

    @cached_property
    def _gains(self) -> Sequence[Figure]:
        return self._representation.changes("number")[: 1 + len(self._sources)]

    def _driven(self, states: Array, points: Array, _: Array) -> Columns:
        """The mean of what each of the schedule's columns multiplies."""
        terms = np.flatnonzero(self._sources)
        means = table_of([self._hamiltonians[k + 1] for k in terms.tolist()], states)
        means = means * self._course.points.factors.scales[points][:, terms]
        return {"": means @ np.eye(self._course.schedule.columns)[self._sources[terms] - 1]}

    def _at_the_ends(self, states: Array, points: Array, _: Array) -> Columns:
        constant = np.flatnonzero(self._sources == 0)
        means = table_of([self._hamiltonians[k] for k in (0, *(constant + 1).tolist())], states)
        scales = self._course.points.factors.scales[points][:, constant]
        observables = self._representation.observables
        others = {
            "quanta": observables["number"] if self._carriers.any() else None,
            "switched": observables.get("switched"),  # the stored terms that are off in the pulse
            "bound": self._representation.bath_coupling,
        }
        columns = {k: f.values(states) if f else np.zeros(len(states)) for k, f in others.items()}
        return columns | {"drift": means[:, 0] + (means[:, 1:] * scales).sum(1)}

    def _energy(self, states: Array, columns: Array | None) -> Array:
        points = np.zeros(len(states), int)
        parts = self._at_the_ends(states, points, points)
        energy = parts["drift"] + parts["bound"] + self._carriers[0] * parts["quanta"]
        if columns is None:
            return energy + parts["switched"]
        if not self._sources.any():
            return energy
        return energy + (self._driven(states, points, points)[""] * columns).sum(1)

    def flows(self) -> dict[str, Array | None]:
        """By point and stage. The energy in the baths' coupling is that at each stage's end."""
        if not self._has_meaning:
            return dict.fromkeys(FLOWS)
        ends = {name: np.diff(values) for name, values in self._ends.values.items()}
        work, (driven, jumped) = self._work() + 0 * ends["drift"], self._gained(ends["quanta"])
        heat = work - ends["drift"] - self._carriers * jumped - ends["bound"]
        change = ends["drift"] + self._carriers * ends["quanta"] + ends["switched"] + ends["bound"]
        quanta = np.array([[point.network.quantum] for point in self._course.points.setups])
        work = work + self._carriers * driven + ends["switched"]
        flows = {"work_in": work, "heat_lost": heat, "total_energy_change": change}
        if self._events is not None:  # so far, all that they change counts as heat
            stages = self._course.ends[1:-1].searchsorted(self._course.schedule.moments)
            kicks, gains = (np.bincount(stages, x[0], work.size) for x in self._events.energies)
            flows |= {"work_in": work + kicks, "heat_lost": heat + kicks + gains}
            if any(event.kind != "unitary" for event in self._representation.network.timed_events):
                flows["event_energy"] = gains[None]
        if self._representation.bath_coupling is not None:
            flows["bath_coupling_energy"] = self._ends.values["bound"][:, 1:]
        self.errors = self.errors * np.abs(self._carriers / quanta)[:, 0]
        return dict.fromkeys(FLOWS) | {name: flow / quanta for name, flow in flows.items()}

    def _work(self) -> Array | float:
        """Between two breaks, each term counts as switched on at first and off at last."""
        if not self._sources.any():
            return 0.0
        course, means = self._course, self._at_breaks.values[""]
        starts, ends = course.breaks[:-1], course.breaks[1:]
        first, last = (values_at(course.pieces, course.places(starts), t) for t in (starts, ends))
        work = self._by_stage((means[:, :-1] * first - means[:, 1:] * last).sum(2), course.breaks)
        if len(self._at_nodes.times):
            changes = self._rule.weights[:, :, None] * self._rule.columns(slopes=True)
            means = self._at_nodes.values[""].reshape(-1, *changes.shape)
            work += self._by_stage(np.einsum("psnc,snc->ps", means, changes), self._rule.edges)
        return work

    def _by_stage(self, amounts: Array, edges: Array) -> Array:
        """The sums of amounts by point and segment between these edges."""
        return np.add.reduceat(amounts, edges.searchsorted(self._course.ends[:-1]), axis=1)

    def _counting(self, rule: Quadrature | None) -> list[Sampler]:
        """Samplers of N and of its rates of change. Low rank has no rule, and needs one rate."""
        number = self._representation.observables["number"]
        if rule is None:
            splitting = self._course.evolution.model.cutoffs.splitting
            edges = np.union1d(self._course.pieces.edges, self._course.intervals)
            times = subdivided(edges, splitting)[0]
            return [Sampler(times, lambda states, *_: {"": self._gains[0].values(states)})]
        return [
            Sampler(rule.edges, lambda states, *_: {"": number.values(states)}),
            Sampler(rule.nodes.ravel(), lambda states, *_: {"": table_of(self._gains, states)}),
        ]

    def _gained(self, quanta: Array) -> tuple[Array, Array]:
        """The shares of the drives and of the jumps in a gain of so many excitations."""
        if not self._counts:
            return quanta, 0 * quanta
        if len(self._counts) == 1:  # the trapezoid rule converges with the splitting
            times, rates = self._counts[0].times, self._counts[0].values[""]
            jumped = self._by_stage((rates[:, 1:] + rates[:, :-1]) * np.diff(times) / 2, times)
            return quanta - jumped, jumped
        rule, books = self._rule, self._books(self._rule, self._counts)
        most = _MOST_SEGMENTS_IF_LARGE if self._representation.system is None else limits.STEPS // 2
        allowed = CONVERGED * np.maximum(self._counts[0].values[""].max(1), 1.0)
        edges, errors = rule.edges, np.full(len(books), math.inf)
        while True:
            defects = books[..., 0] - books[..., 1] - books[..., 2]
            errors, previous = np.abs(np.cumsum(defects, axis=1)).max(1), errors
            is_round_off = (previous / 2 < errors) & (errors < 1000 * allowed)
            is_coarse = np.abs(defects) > (allowed / defects.shape[1])[:, None]
            to_cut = is_coarse[(errors > allowed) & ~is_round_off].any(0)
            if not to_cut.any() or len(edges) + _CUTS * to_cut.sum() > most:
                break
            edges, books = self._refined(edges, books, to_cut)
        # What is left of the defect lies in the flow that swings more.
        swings = (np.abs(books[..., 1:]) * is_coarse[..., None]).sum(1)
        is_wilder = (swings.argmax(1)[:, None] == [0, 1]) & (errors > allowed)[:, None]
        gains = self._by_stage(books[..., 1:] + is_wilder[:, None] * defects[..., None], edges)
        driven, jumped, self.errors = gains[..., 0], gains[..., 1], errors
        return driven, jumped

    def _books(self, rule: Quadrature, counts: list[Sampler]) -> Array:
        """For each point and segment, the change of N and the gains from drives and from jumps."""
        course, setup = self._course, self._course.evolution.model.setup
        numbers, rates = (sampler.values[""] for sampler in counts)
        rates = rates.reshape(course.count, *rule.nodes.shape, -1) * rule.weights[..., None]
        played = course.points.played(rule.columns(), np.arange(course.count)[:, None, None])
        gains = (rates[..., 1:] * played).sum(2)
        # In a frame only the controls' Hamiltonians change N, so any other gain is that of jumps.
        drives = {k for k, channel in enumerate(setup.channels, 1) if not channel.is_rate}
        terms = map(setup.dynamics.term_of, self._sources.tolist())
        is_jump = np.array([term not in drives for term in terms], bool)
        jumped = rates[..., 0].sum(2) + gains[..., is_jump].sum(2)
        jumped = np.where(is_instant(rule.edges), np.diff(numbers), jumped)
        return np.stack([np.diff(numbers), gains[..., ~is_jump].sum(2), jumped], axis=2)

    def _refined(self, edges: Array, books: Array, to_cut: Array) -> tuple[Array, Array]:
        """The segments and books with some cut, from a replay up to the last of those."""
        last = int(np.flatnonzero(to_cut)[-1]) + 1
        edges, owners = subdivided(edges, np.diff(edges) / np.where(to_cut, _CUTS, 1))
        rule = Quadrature(self._course, edges[: np.searchsorted(owners, last) + 1])
        self._course.read(counts := self._counting(rule), self._start)
        return edges, np.concatenate([self._books(rule, counts), books[:, last:]], axis=1)
