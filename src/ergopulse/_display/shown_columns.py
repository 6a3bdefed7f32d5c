"""A sweep's column as a person reads it: its words, its unit, and where it is only round-off."""

from typing import NamedTuple

from ergopulse._analysis.rivals import NEGLIGIBLE
from ergopulse._problem.column_formulas import formula_label, is_formula
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import Problem, resolve, spelled
from ergopulse._results.dimensions import dimension_of
from ergopulse._results.summary import STAGES
from ergopulse._results.sweep_columns import CHOSEN, averaged, stage_in


class Shown(NamedTuple):
    """The variable `name` over `scale`. Below the `floor` it is round-off."""

    name: str
    label: str
    scale: float
    floor: float


def round_off(problem: Problem) -> float:
    """The energy below which a value is only round-off."""
    return NEGLIGIBLE * resolve(problem).network.gap


def has_an_efficiency(problem: Problem) -> bool:
    """Whether all the work comes from the controls and shapes, and none from the start."""
    return all(
        start.kind in ("ground", "thermal")
        or start.is_of_the_battery
        or (start.kind == "mixed" and bool(start.value))
        or (start.kind == "fock" and not start.value)
        for start in (group.site.start for group in resolve(problem).network.groups)
    )


def shown_as(name: str, problem: Problem) -> Shown:
    display, setup = display_of(problem), resolve(problem)
    unit, scale = display.column_unit(name)
    if name.startswith(CHOSEN):
        return Shown(name, f"chosen {name.removeprefix(CHOSEN)}", 1.0, 0.0)
    if is_formula(name):
        return Shown(name, formula_label(name, problem), 1.0, 0.0)
    goal = "goal_value" if setup.goal else setup.figure
    column = goal if name in ("robust_mean", "robust_worst") else averaged(name) or name
    figure = column.removeprefix("after_hold_")
    if stage := stage_in(column, problem.stages):
        figure = column.removeprefix(f"{STAGES}{stage}_")
    words, floor = figure.replace("_", " "), NEGLIGIBLE
    if figure.startswith("observables_"):
        words = spelled(problem, figure.removeprefix("observables_"))
    elif dimension_of(figure) == "power":
        unit = unit and f"{display.energy_unit} {unit}".strip()
        floor = round_off(problem) / setup.duration
    elif dimension_of(figure) == "energy":
        unit, floor = display.energy_unit, round_off(problem)
    label = f"{words} ({unit})" if unit else words
    if figure != column:
        label += f", {stage or 'after the hold'}"
    if column != name:
        label += ", worst" if name == "robust_worst" else ", ensemble mean"
    return Shown(name, label, scale, floor / scale)
