"""The stages of a run with the steps in each, and the times of its events."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ergopulse._pulses.pulse import midpoints, ramp_shape
from ergopulse._runtime.arrays import Array

# The numbers of the stages in which something acts, or None for all of them.
During = tuple[int, ...] | None


class Stage(NamedTuple):
    """`switch` is its number among the network's `staged` terms, if it has any. In a stage that
    `is_idle`, no control acts and no shape varies."""

    name: str
    end: float
    steps: int = 1
    switch: int | None = None
    is_idle: bool = False


@dataclass(frozen=True)
class Timeline:
    """With no `stages` the run is one, in even steps. `events` has the time of each occurrence
    and its number among the network's events, in the order in which they happen.

    Times are those for the duration that was `written`, and scale with any other. If the ramp
    `is_a_time`, it is as long in every span, and else the same share of each.
    """

    stages: tuple[Stage, ...] = ()
    events: tuple[tuple[float, int], ...] = ()
    written: float = 1.0
    ramp_is_a_time: bool = False

    def __bool__(self) -> bool:
        return bool(self.stages or self.events)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.stages, self.events))

    def ends(self, duration: float) -> Array:
        """Zero, and the end of each stage."""
        inner = (stage.end * (duration / self.written) for stage in self.stages[:-1])
        return np.array([0.0, *inner, duration])

    def event_times(self, duration: float) -> Array:
        """The distinct times at which events happen."""
        times = self._occurrences[0]
        return np.where(times == self.written, duration, times * (duration / self.written))

    @property
    def event_numbers(self) -> list[tuple[int, ...]]:
        """The events at each of the `event_times`."""
        return self._occurrences[1]

    @cached_property
    def _occurrences(self) -> tuple[Array, list[tuple[int, ...]]]:
        at = {t: tuple(k for _, k in same) for t, same in groupby(self.events, lambda e: e[0])}
        return np.array(list(at)), list(at.values())

    def counts(self, steps: int) -> Array:
        """The steps in each stage, of so many in all. An idle stage of one step keeps that."""
        own = np.array([stage.steps for stage in self.stages] or [steps])
        if (spare := steps - len(own)) == (own - 1).sum():
            return own
        weights = np.array([0 if s.is_idle and s.steps == 1 else s.steps for s in self.stages])
        shares = np.cumsum(weights if weights.any() else own)
        return 1 + np.diff(np.round(max(spare, 0) * shares / shares[-1]), prepend=0).astype(int)

    def edges(self, ends: Array, steps: int) -> Array:
        spans = zip(pairwise(ends), self.counts(steps), strict=True)
        parts = [np.linspace(begin, end, count + 1)[:-1] for (begin, end), count in spans]
        return np.concatenate([*parts, ends[-1:]])

    def even_duration(self, duration: float) -> float:
        """The duration of an even grid with as many steps, each as long as the longest of ours
        outside the idle stages."""
        pairs = zip(self.stages, np.diff(self.ends(duration)), strict=False)
        widths = [length / stage.steps for stage, length in pairs if not stage.is_idle]
        return (
            float(max(widths) * sum(stage.steps for stage in self.stages)) if widths else duration
        )

    def spans(self, during: During, duration: float) -> list[tuple[float, float]]:
        """The beginning and the end of each run of these stages."""
        ends = self.ends(duration).tolist()
        if during is None:
            return [(0.0, duration)]
        firsts, lasts = ([k for k in during if k + side not in during] for side in (-1, 1))
        return [(ends[first], ends[last + 1]) for first, last in zip(firsts, lasts, strict=True)]

    def time_in(self, during: During, duration: float) -> float:
        return math.fsum(end - begin for begin, end in self.spans(during, duration))

    def stage_of(self, edges: Array) -> Array:
        """The number of each step's stage, on a grid over the whole run."""
        return self.ends(edges[-1])[1:-1].searchsorted(midpoints(edges))

    def acts(self, during: During, edges: Array) -> Array:
        """Whether each step lies in one of these stages."""
        return np.isin(self.stage_of(edges), during) if during else np.ones(len(edges) - 1, bool)

    def envelope(self, during: During, edges: Array, ramp: float) -> Array:
        """S(t) in the middle of each step: a ramp in each span, and zero outside."""
        if during is None:
            return ramp_shape(edges, ramp)
        envelope, middles = np.zeros(len(edges) - 1), midpoints(edges)
        for begin, end in self.spans(during, edges[-1]):
            first, last = middles.searchsorted([begin, end])
            share = ramp * edges[-1] / (end - begin) if self.ramp_is_a_time else ramp
            if first < last:
                own = np.concatenate([[begin], edges[first + 1 : last], [end]])
                envelope[first:last] = ramp_shape(own - begin, share)
        return envelope
