"""The list of all figures, from which names, units, columns and the reference follow."""

from importlib import import_module

from ergopulse._figures.definition import Definition

# Each of these files has its `DEFINITIONS`.
_FILES = ("ergotropy", "probabilities", "statistics", "of_a_run")

FIGURES: dict[str, Definition] = {
    definition.name: definition
    for file in _FILES
    for definition in import_module(f"ergopulse._figures.{file}").DEFINITIONS
}
CURVES = tuple(name for name, figure in FIGURES.items() if figure.read == "curve")
# Each has a column with its time, and is the greatest value of this final figure.
MAXIMA = {name: figure.maximum_of for name, figure in FIGURES.items() if figure.maximum_of}
