"""Which figures a sweep's table and plots show. Its files always hold them all."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from typing import Any, NamedTuple

from ergopulse._display.shown_columns import has_an_efficiency
from ergopulse._figures.catalogue import MAXIMA
from ergopulse._io.results.sweep_folder import Design
from ergopulse._problem.column_formulas import column_named, constants_of
from ergopulse._problem.parameters.free import FreeParameters
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.values.fields import is_list
from ergopulse._results import summary
from ergopulse._results.sweep_columns import CHOSEN, ensemble_mean
from ergopulse._runtime.errors import InputError, shown

_MOST_NAMED = 12
_MOST_PANELS = 6
_NUMBERS = (float, int, float | None, int | None)
_STATES = ("after_hold", "baseline", "sinusoid")
_GROUPS = {name: summary.GROUPS[name] for name in (*_STATES, "gain", "design", "bound", "robust")}
_GROUPS |= {"baseline_after_hold": summary.Final, "sinusoid_after_hold": summary.Final}


class ShownFigures(NamedTuple):
    """Columns of the rows: for the table, for the plot, and for the log-log plot."""

    table: list[str]
    plot: list[str]
    scaling: list[str]


def named_figures(
    problem: Problem, figures: Any, keys: Collection[str], argument: str = "figures"
) -> list[str] | None:
    """The columns asked for, or formulas in them, the parameters and the swept `keys`."""
    if figures is None:
        return None
    figures = [figures] if isinstance(figures, str) else figures
    if not is_list(figures) or not 0 < len(figures) <= _MOST_NAMED:
        raise InputError(f"{argument}: expected 1 to {_MOST_NAMED} names, got {shown(figures)}")
    plain = [*_numbers(summary.Figures), *_observables(problem)]
    known = [*plain, *map(ensemble_mean, plain)]
    known += [f"{group}_{name}" for group in _STATES for name in _observables(problem)]
    known += [f"{group}_{name}" for group, kind in _GROUPS.items() for name in _numbers(kind)]
    of_a_stage = [*_numbers(summary.StageFigures), *_observables(problem)]
    known += [f"{summary.STAGES}{stage}_{name}" for stage in problem.stages for name in of_a_stage]
    known += [CHOSEN + label for label in FreeParameters(problem.parameters).labels]
    known += [f"exponent_{name}" for name in (*plain, *map(ensemble_mean, plain))]
    others = [*keys, *constants_of(problem, keys)]
    return list(dict.fromkeys(column_named(argument, name, known, others) for name in figures))


def shown_figures(design: Design, named: list[str] | None, known: Collection[str]) -> ShownFigures:
    """The figures `named`, or else those that suit the problem and are `known` somewhere."""
    if named:
        plain = [name for name in named if not name.startswith("exponent_")]
        return ShownFigures(named, named, plain or named)
    problem, setup = design.problem, resolve(design.problem)
    observables = [name for name in known if name.startswith("observables_")]

    def judged(figure: str) -> str:
        held = f"after_hold_{figure}"
        return held if problem.goal.after_hold and held in known else figure

    def present(names: Iterable[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if name in known]

    def mean_if_any(name: str) -> str:
        means = [ensemble_mean(name), *(["robust_mean"] if name == goal else [])]
        return next((mean for mean in means if mean in known), name)

    goal, efficiency = judged(setup.figure), ["efficiency"] * has_an_efficiency(problem)
    work = judged("ergotropy") if setup.figure == "fidelity" else goal
    if setup.goal is not None or "baseline_goal_value" in known:  # or a design changed the quantum
        goal = work = "goal_value"
    chosen = [name for name in known if name.startswith(CHOSEN)][:_MOST_PANELS]
    if setup.channels or any(key.startswith("controls") for key in design.over):
        is_length_free = problem.time.optimize != "none" and design.task == "optimize"
        length = ["duration"] if is_length_free else []
        table = ["robust_mean", "robust_worst", goal, "energy", "ergotropy", "cost", *length]
        table += map(mean_if_any, [*observables, *efficiency, "max_mean_power"])
        plot = [work, "cost", *length]
        spent = length or (["cost"] if setup.wanted is not None else [])
        scaling = [work, *spent, "max_mean_power"]
    else:
        finals = ["energy", "ergotropy", goal, "capacity", *efficiency]
        table = [mean_if_any(name) for name in (*observables, *MAXIMA, *finals)]
        plot, scaling = [*MAXIMA, work], [*MAXIMA]
    held = [f"after_hold_{name}" for name in (work, "energy")]
    if "time.hold" in design.over:  # which changes nothing before it
        table, plot = [*held, *table], [*held, *plot]
    else:
        table += held
    table += [
        f"{summary.STAGES}{stage}_ergotropy" for stage in list(problem.stages)[:-1][:_MOST_PANELS]
    ]
    if chosen:
        table = [mean_if_any(goal), *chosen, "design_per_cent", *table]
        plot = [work, *chosen, *plot]
        scaling = [work, *chosen, *scaling]
    return ShownFigures(
        present(table) or [goal],
        present([*plot, *observables])[:_MOST_PANELS] or [work],
        present(map(mean_if_any, scaling)) or [work],
    )


def _numbers(group: Any) -> list[str]:
    names = [slot.name.rstrip("_") for slot in fields(group) if slot.type in _NUMBERS]
    return [name for name in names if name != "format_version"]


def _observables(problem: Problem) -> list[str]:
    return [f"observables_{name}" for name in problem.observables]
