"""The dimension of each number in a result or a sweep, by the name of its variable or column."""

import re

from ergopulse._figures.catalogue import FIGURES
from ergopulse._results.summary import STAGES

# The numbers that are no figures. A "goal" has the dimension of the goal's figure.
_OTHERS = {
    "time": "time t_start t_end end budget",
    "energy": "charger_energy energy_per_cell ergotropy_per_cell error_estimate lab_frame_error",
    "power": "power",
    "rate": "lambda slowest_rate",
    "frequency": "frequency",
    "spectrum": "spectrum",
    "angle": "phase",
    "per cent": "alpha_ergotropy alpha_cost per_cent",
    "goal": "value goal_value nominal_value runner_up robust_mean robust_worst "
    "robust_standard_error",
    "number": "pulse amplitude offset gap cell_count climb stage starts hits iterations steps "
    "dimension draws worst_member passes pass_number exponentials depth fit_error",
}
_DIMENSIONS = {name: dimension for dimension, names in _OTHERS.items() for name in names.split()}
_DIMENSIONS |= {name: figure.dimension for name, figure in FIGURES.items()}
_GROUP = re.compile(
    "(baseline|sinusoid|after_hold|lab_frame|history|search|member|pass|bound|gain|design|memory"
    "|curve|ensemble|standard_error|robust_figures|robust_standard_errors|robust)_"
)


def dimension_of(name: str) -> str | None:
    """None for words, and for the user's parameters. The names of groups may stand in front."""
    if name in _DIMENSIONS:
        return _DIMENSIONS[name]
    if name.startswith(("observables.", "observables_")):
        return "observable"
    if name.startswith("cutoff_"):
        return "number"
    if name.startswith(STAGES):  # the stage's own name may have underscores
        words = name.removeprefix(STAGES).split("_")
        endings = ("_".join(words[k:]) for k in range(1, len(words)))
        return next(filter(None, map(dimension_of, endings)), None)
    return dimension_of(name[group.end() :]) if (group := _GROUP.match(name)) else None
