"""The `units` attribute of each number in a result's or a sweep's NetCDF file."""

import re
from collections.abc import Iterable

from ergopulse._problem.problem import Problem, resolve
from ergopulse._results.sweep_columns import CHOSEN


def units_of(names: Iterable[str], problem: Problem, goal: str | None) -> dict[str, str]:
    """For those names that stand for a known kind of number. `goal` is the figure of a "value"."""
    setup = resolve(problem)
    has_units = setup.has_units
    time = "ns" if has_units else "1"
    energy = "units of battery_hamiltonian" if problem.model else "battery quanta"
    # By the name's last words, of which the first match counts.
    endings = {
        ("alpha_ergotropy", "alpha_cost", "per_cent"): "percent",
        ("time", "t_start", "t_end", "duration", "cost", "budget"): time,
        ("energy", "ergotropy", "per_cell", "error_estimate", "lab_frame_error"): energy,
        ("work_in", "heat_lost", "total_energy_change", "capacity"): energy,
        ("energy_variance",): f"({energy})^2",
        ("power",): energy + " / ns" * has_units,
        ("frequency",): "rad / ns" if has_units else "1",
        ("spectrum",): "ns^2 / rad" if has_units else "1",
        ("lambda", "slowest_rate"): "1 / ns" if has_units else "1",
        ("phase",): "rad",
        ("entropy",): "nat",
        ("value", "runner_up", "robust_mean", "robust_worst", "robust_standard_error"): goal
        and ("1" if goal == "fidelity" else "units of the goal" if setup.goal else energy),
        ("pulse", "amplitude", "offset", "fidelity", "leakage", "fraction", "gap", "count"): "1",
        ("efficiency", "climb", "stage", "starts", "hits", "iterations", "steps", "dimension"): "1",
        (
            "draws",
            "worst_member",
            "passes",
            "pass_number",
            "exponentials",
            "depth",
            "fit_error",
        ): "1",
    }
    found = {}
    for name in names:
        fitting = (
            unit
            for words, unit in endings.items()
            if any(f"_{name}".endswith(f"_{word}") for word in words)
        )
        # These end in the user's own names, which say nothing of a unit.
        if re.search(r"(^|_)observables[._]", name):
            found[name] = "units of the operator"
        elif name.startswith("cutoff_"):
            found[name] = "1"
        elif not name.startswith(("parameters_", "parameters.", CHOSEN)) and (
            unit := next(fitting, None)
        ):
            found[name] = unit
    return found
