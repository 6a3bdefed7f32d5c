"""Find the pulse that charges a quantum battery best.

Names load on first use, so that importing the package does not load Numba or Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ergopulse._version import __version__

if TYPE_CHECKING:
    from ergopulse._api.description import describe
    from ergopulse._api.interchange import QutipSystem, to_qutip
    from ergopulse._api.result import Result, load_result
    from ergopulse._api.running import optimize, simulate
    from ergopulse._errors import AccuracyWarning, InputError, RunError
    from ergopulse._files.problem_file import example, load
    from ergopulse._files.pulse_file import load_pulse
    from ergopulse._journal import Progress
    from ergopulse._measures import ergotropy
    from ergopulse._problem.model import Model
    from ergopulse._problem.problem import Problem
    from ergopulse._problem.tables import (
        Battery,
        Charger,
        Control,
        Goal,
        Jump,
        Method,
        Part,
        Term,
        Time,
    )
    from ergopulse._pulse import Pulse
    from ergopulse._report.state import BatteryState
    from ergopulse._studies.exporting import Waveform, export
    from ergopulse._studies.front import pareto
    from ergopulse._studies.scan import Scan, load_scan
    from ergopulse._studies.sweeping import sweep

__all__ = [
    "AccuracyWarning",
    "Battery",
    "BatteryState",
    "Charger",
    "Control",
    "Goal",
    "InputError",
    "Jump",
    "Method",
    "Model",
    "Part",
    "Problem",
    "Progress",
    "Pulse",
    "QutipSystem",
    "Result",
    "RunError",
    "Scan",
    "Term",
    "Time",
    "Waveform",
    "__version__",
    "describe",
    "ergotropy",
    "example",
    "export",
    "load",
    "load_pulse",
    "load_result",
    "load_scan",
    "optimize",
    "pareto",
    "simulate",
    "sweep",
    "to_qutip",
]

_HOMES = {
    "_api.description": ("describe",),
    "_api.interchange": ("QutipSystem", "to_qutip"),
    "_api.result": ("Result", "load_result"),
    "_api.running": ("optimize", "simulate"),
    "_errors": ("AccuracyWarning", "InputError", "RunError"),
    "_files.problem_file": ("example", "load"),
    "_files.pulse_file": ("load_pulse",),
    "_journal": ("Progress",),
    "_measures": ("ergotropy",),
    "_problem.model": ("Model",),
    "_problem.problem": ("Problem",),
    "_problem.tables": (
        "Battery",
        "Charger",
        "Control",
        "Goal",
        "Jump",
        "Method",
        "Part",
        "Term",
        "Time",
    ),
    "_pulse": ("Pulse",),
    "_report.state": ("BatteryState",),
    "_studies.exporting": ("Waveform", "export"),
    "_studies.front": ("pareto",),
    "_studies.scan": ("Scan", "load_scan"),
    "_studies.sweeping": ("sweep",),
}

if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"ergopulse.{module}"), name)
        raise AttributeError(f"module 'ergopulse' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
