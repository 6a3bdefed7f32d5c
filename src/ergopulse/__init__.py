"""Find the pulse that charges a quantum battery best.

Names load on first use, so that importing the package does not load Numba or Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ergopulse._version import __version__

if TYPE_CHECKING:
    from ergopulse._analysis.state.battery_state import BatteryState
    from ergopulse._api.describe import describe
    from ergopulse._api.qutip_system import QutipSystem, to_qutip
    from ergopulse._api.result import Result, load_result
    from ergopulse._api.runs import optimize, simulate
    from ergopulse._api.state_ergotropy import ergotropy
    from ergopulse._io.problems.problem_file import example, load
    from ergopulse._io.pulses.pulse_file import load_pulse
    from ergopulse._optimization.progress.events import Progress
    from ergopulse._problem.problem import Problem
    from ergopulse._problem.schema.model import Model
    from ergopulse._problem.schema.tables import (
        Bath,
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
    from ergopulse._pulses.pulse import Pulse
    from ergopulse._runtime.errors import AccuracyWarning, InputError, RunError
    from ergopulse._studies.export.waveform import Waveform, export
    from ergopulse._studies.sweeps.pareto_front import pareto
    from ergopulse._studies.sweeps.sweep import sweep
    from ergopulse._studies.sweeps.sweep_results import Scan, load_scan

__all__ = [
    "AccuracyWarning",
    "Bath",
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
    "_api.describe": ("describe",),
    "_api.qutip_system": ("QutipSystem", "to_qutip"),
    "_api.result": ("Result", "load_result"),
    "_api.runs": ("optimize", "simulate"),
    "_runtime.errors": ("AccuracyWarning", "InputError", "RunError"),
    "_io.problems.problem_file": ("example", "load"),
    "_io.pulses.pulse_file": ("load_pulse",),
    "_optimization.progress.events": ("Progress",),
    "_api.state_ergotropy": ("ergotropy",),
    "_problem.schema.model": ("Model",),
    "_problem.problem": ("Problem",),
    "_problem.schema.tables": (
        "Bath",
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
    "_pulses.pulse": ("Pulse",),
    "_analysis.state.battery_state": ("BatteryState",),
    "_studies.export.waveform": ("Waveform", "export"),
    "_studies.sweeps.pareto_front": ("pareto",),
    "_studies.sweeps.sweep_results": ("Scan", "load_scan"),
    "_studies.sweeps.sweep": ("sweep",),
}

if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"ergopulse.{module}"), name)
        raise AttributeError(f"module 'ergopulse' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
