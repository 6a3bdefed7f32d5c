"""Simulating points of a sweep that has no folders, and each one's row and curves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ergopulse._analysis import assessment
from ergopulse._analysis.batches import Outcome, replayed_together
from ergopulse._analysis.curves.time_series import is_main_curve, main_curves
from ergopulse._analysis.replay import Request
from ergopulse._analysis.sampling_error import sampled_formulas
from ergopulse._io.problems.problem_file import with_files_read
from ergopulse._io.results import netcdf
from ergopulse._io.results.journal import Record
from ergopulse._io.results.sweep_folder import Design
from ergopulse._problem.grid_setups import GridSetups
from ergopulse._problem.problem import resolve
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.sweep_columns import flattened
from ergopulse._runtime.arrays import Columns
from ergopulse._runtime.errors import InputError, failure_text
from ergopulse._runtime.messages import Messages
from ergopulse._simulation.sample_times import USUAL_TIMES, Times, at_times, times_until
from ergopulse._simulation.simulator import Simulator

# A rival is not simulated, and the rest would depend on the batch.
_LEFT_OUT = (
    *("baseline", "sinusoid", "gain", "rival_cost_limit", "alpha_ergotropy", "alpha_cost"),
    *("is_baseline", "parameters", "representation", "dimension", "steps", "time_unit"),
    *("proven_optimal", "iterations"),
)
Row = dict[str, Any]


class PointSimulator:
    """Simulates the points of a design, by their numbers."""

    def __init__(self, design: Design) -> None:
        self._design, self._pulse = design, Pulse(**design.pulse) if design.pulse else None
        self._setups: GridSetups | None = None
        self._latest: tuple[object, Simulator] | None = None

    def together(self, points: Sequence[int]) -> Record:
        """The record of those points that can share a propagation. The others are left out."""
        self._setups = self._setups or GridSetups(self._design.problem, self._design.points)
        asked = list[tuple[int, Request, Messages]]()
        for point in points:
            try:
                setup, pulse, messages = assessment.as_played(self._setups[point], self._pulse)
                if not setup.ensemble and not sampled_formulas(setup, pulse)[1]:
                    asked.append((point, assessment.own_request(setup, pulse), messages))
            except InputError:
                continue
        simulator = Simulator(times=self._design.curve_times)
        outcomes = replayed_together(
            [request for _, request, _ in asked], simulator, USUAL_TIMES - 1
        )
        done, rows, curves = [], [], []
        for (point, request, messages), outcome in zip(asked, outcomes, strict=True):
            if outcome is not None:
                done.append(point)
                rows.append(_row(request, outcome, messages))
                curves.append(self._curves(outcome.replay.curves))
        return Record.of(done, rows, curves)

    def one_by_one(self, points: Sequence[int], threads: int = 1) -> Record:
        rows, curves = zip(*(self._alone(point, threads) for point in points), strict=True)
        return Record.of(points, rows, curves)

    def _alone(self, point: int, threads: int) -> tuple[Row, Columns]:
        try:
            problem = with_files_read(self._design.problem.replace(self._design.points[point]))
            # Points that differ only in time, as in a shape or the duration, share what is built.
            if self._latest is None or self._latest[0] != resolve(problem).dynamics:
                self._latest = (
                    resolve(problem).dynamics,
                    Simulator(threads, times=self._design.curve_times),
                )
            data = assessment.simulate(problem, self._pulse, self._latest[1], is_a_point=True)
        except Exception as error:
            return failure(failure_text(error)), {}
        row = flattened({k: v for k, v in data.summary.items() if k not in _LEFT_OUT})
        curves = self._curves(data.curves)
        return row, curves | ensemble_curves(data.ensemble_curves, curves["time"])

    def _curves(self, curves: Columns) -> Columns:
        return main_curves(curves, times_until(self._design.curve_times, curves["time"][-1]))


def ensemble_curves(curves: Columns, times: np.ndarray) -> Columns:
    """An ensemble's curves at a sweep's times, by their names in a result's file."""
    chosen = at_times(curves, times) if curves else {}
    return {f"ensemble_{name}": values for name, values in chosen.items() if name != "time"}


def stored_curves(path: Path, times: Times) -> Columns:
    """The curves of a point that has a folder. They are NaN at a time that its result lacks."""
    stored = netcdf.read_curves(
        path, lambda name: is_main_curve(name) or name.startswith("ensemble_")
    )
    means = {
        name.removeprefix("ensemble_"): stored.pop(name)
        for name in list(stored)
        if not is_main_curve(name)
    }
    curves = main_curves(stored, times_until(times, stored["time"][-1]))
    return curves | ensemble_curves(means, curves["time"])


def failure(reason: str) -> Row:
    return {"status": "failed", "message": reason}


def _row(request: Request, outcome: Outcome, messages: Messages) -> Row:
    (replay, told, caveat, _), (setup, pulse, *_) = outcome, request
    messages.warnings += [*told.warnings, *([f"The ergotropy {caveat}"] if caveat else [])]
    messages.notes += told.notes
    if replay.extras["ergotropy_is_lower_bound"] and not caveat:
        messages.notes.append(f"The ergotropy {replay.converged.truncated.kind.lower_bound}")
    figures = assessment.own_figures(setup, replay, None, messages)
    named = (replay.rival.observables or {}).items()
    figures |= {f"observables_{name}": value for name, value in named}
    return {
        "status": "simulated",
        "message": assessment.what_ran(setup, pulse),
        **{name: value for name, value in figures.items() if value is not None},
        "passes": 1,
        "notes": " ".join(messages.notes),
        "warnings": " ".join(messages.warnings),
    }
