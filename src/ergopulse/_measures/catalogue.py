"""The list of all measures, from which the grammar's names and the reference follow."""

from importlib import import_module

from ergopulse._measures.definition import MeasureDefinition

# Each of these files has its `DEFINITIONS`.
_FILES = (
    *("extractable_work", "local_work", "entropies", "entanglement", "measurements"),
    *("resources", "distances", "fluctuations"),
)

MEASURES: dict[str, MeasureDefinition] = {
    definition.name: definition
    for file in _FILES
    for definition in import_module(f"ergopulse._measures.{file}").DEFINITIONS
}
