"""The symbols by which papers know the figures of merit and the keys, as Matplotlib's math text."""

import math
import re

from ergopulse._charts.panels import as_text
from ergopulse._network.operator_text import latex_name
from ergopulse._problem.column_formulas import formula_label, is_formula
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import Problem, resolve, spelled
from ergopulse._results.dimensions import dimension_of
from ergopulse._results.summary import STAGES
from ergopulse._results.sweep_columns import CHOSEN, stage_in

_FIGURES = {
    "time": "t",
    "duration": r"\tau",
    "energy": "E",
    "ergotropy": r"\mathcal{E}",
    "cell_ergotropy": r"\mathcal{E}_\mathrm{cell}",
    "collective_ergotropy": r"\mathcal{E}_\mathrm{coll}",
    "charger_energy": r"E_\mathrm{charger}",
    "power": r"\mathrm{d}E/\mathrm{d}t",
    "mean_power": "P",
    "max_mean_power": r"P_\mathrm{max}",
    "max_mean_power_time": r"t(P_\mathrm{max})",
    "max_energy": r"E_\mathrm{max}",
    "max_energy_time": r"t(E_\mathrm{max})",
    "max_ergotropy": r"\mathcal{E}_\mathrm{max}",
    "max_ergotropy_time": r"t(\mathcal{E}_\mathrm{max})",
    "ergotropy_fraction": r"\mathcal{E}/E",
    "fidelity": "F",
    "probability": "p",
    "entropy": "S",
    "efficiency": r"\eta",
}
# Those of the second table take the name of their part or term as a subscript.
_KEYS = {"cells": "N", "count": "N", "coupling": "g", "link_coupling": "J", "duration": r"\tau"}
_KEYS_OF_A_PART = {
    "frequency": r"\omega",
    "decay": r"\gamma",
    "rate": r"\gamma",
    "n_bath": r"\bar{n}",
    "temperature": "T",
    "anharmonicity": r"\alpha",
}


def figure_symbol(name: str, problem: Problem) -> str:
    """A figure's or a curve's symbol or words, with no unit."""
    if name in _FIGURES:
        return f"${_FIGURES[name]}$"
    if is_formula(name):
        return as_text(formula_label(name, problem))
    if name.startswith(CHOSEN):
        return f"chosen {as_text(name.removeprefix(CHOSEN))}"
    if (own := re.sub(r"^observables[._]", "", name)) != name:
        return f"${latex_name(spelled(problem, own))}$"
    return as_text(name.replace("_", " "))


def figure_label(name: str, problem: Problem) -> str:
    """The label of an axis whose values were divided by the scale of `Display.column_unit`."""
    if is_formula(name):
        return figure_symbol(name, problem)
    if name.startswith("after_hold_"):
        return f"{figure_label(name.removeprefix('after_hold_'), problem)}, after the hold"
    if stage := stage_in(name, problem.stages):
        return f"{figure_label(name.removeprefix(f'{STAGES}{stage}_'), problem)}, {as_text(stage)}"
    label, display, network = (
        figure_symbol(name, problem),
        display_of(problem),
        resolve(problem).network,
    )
    dimension, units = dimension_of(name), []
    if dimension in ("energy", "power") and not problem.model:
        frequencies = (network.groups[k].site.frequency for k in network.cells)
        if not any(math.isclose(network.quantum, abs(value)) for value in frequencies):
            units = ["quanta"] if display.time_unit or network.quantum != 1 else []
        elif name in _FIGURES and name != "power":
            label = rf"${_FIGURES[name]}/\hbar\omega_B$"
        else:
            units = [r"$\hbar\omega_B$"]
    if unit := display.column_unit(name)[0]:
        units.append(unit)
    return f"{label} ({' '.join(units)})" if units else label


def key_symbol(key: str, unit: str = "") -> str:
    """Hertz count cycles, so a frequency in them is the symbol over 2π.

    >>> key_symbol("parameters.N"), key_symbol("battery.coupling", "MHz"), key_symbol("goal.budget")
    ('$N$', '$g/2\\\\pi$', 'budget')
    """
    *tables, name = key.split(".")
    owner = tables[-1] if tables else ""
    if tables == ["parameters"]:
        symbol = latex_name(name)
    elif name in _KEYS:
        symbol = _KEYS[name]
    elif name in ("t1", "t2"):
        symbol = f"T_{{{name[1]},{latex_name(owner)}}}"
    elif name in _KEYS_OF_A_PART:
        symbol = f"{_KEYS_OF_A_PART[name]}_{{{latex_name(owner)}}}"
    else:
        words = name if owner in ("goal", "time", "method") else f"{owner} {name}"
        return as_text(words.replace("_", " "))
    return rf"${symbol}/2\pi$" if unit.lower().endswith("hz") else f"${symbol}$"
