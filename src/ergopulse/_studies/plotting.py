"""`plot`, which draws what a result or a sweep has stored as a plot for a paper."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ergopulse._api.result import Result, load_result
from ergopulse._files.atomic_writes import require_free
from ergopulse._files.text import PathName
from ergopulse._io.results.sweep_folder import MANIFEST_FILE
from ergopulse._problem.values.fields import checked, number, word
from ergopulse._runtime.errors import AccuracyWarning, InputError, shown
from ergopulse._studies.sweeps.opening import load_scan
from ergopulse._studies.sweeps.sweep_results import Scan, chosen_panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 24


def plot(
    source: Result | Scan | PathName,
    y: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    kind: str | None = None,
    at: Mapping[str, Any] | None = None,
    fit_from: float | None = None,
    ensemble: str | None = None,
    rivals: bool = True,
    log: str | None = None,
    labels: Mapping[str, str] | None = None,
    width: str | None = None,
    height: str | None = None,
    ax: Any = None,
    output: PathName | None = None,
    overwrite: bool = False,
) -> "Figure":
    """Draw a result, a sweep or the folder of one for a paper. Nothing is calculated anew.

    `y` names curves, figures of merit, formulas in them, or "pulse". `x` is "time" or a swept key,
    and `at` fixes other keys. Those left make a family of lines, or with `kind` = "map" a heat map.
    `kind` = "scaling" fits a power law, to the values of x from `fit_from` on.

    An `ensemble` is drawn as its mean with a band of one standard "deviation" or "error", as its
    "mean" alone, or at the "nominal" values. `rivals` keeps those beside a result's curve. `log`
    has the letters of the logarithmic axes, with z for a map's colour, or is "none". `labels` maps
    names to text, with math between dollar signs.

    `width` is "single" or "double" column, or a length such as "86 mm", as is `height`. Or give the
    `ax` to draw on, with one for each panel. `output` is a PDF, SVG or PNG file to write.
    """
    from ergopulse._charts import journal
    from ergopulse._display.plots.requests import ENSEMBLES, KINDS, PlotRequest, names_in
    from ergopulse._display.plots.result_panels import result_panels

    for name, table in (("at", at), ("labels", labels)):
        if not isinstance(table or {}, Mapping) or not all(isinstance(k, str) for k in table or ()):
            raise InputError(f"{name}: expected a dictionary by names, got {shown(table)}")
    for name, text in (labels or {}).items():
        journal.require_valid_math(name, str(text))
    if log is not None and log != "none" and not (isinstance(log, str) and set(log) <= set("xyz")):
        raise InputError(f'log: expected letters among x, y and z, or "none", got {shown(log)}')
    request = PlotRequest(
        y=names_in("y", y),
        x=None if x is None else {"t": "time"}.get(str(x), str(x)),
        kind=None if kind is None else checked("kind", word(*KINDS), kind),
        at=at or {},
        fit_from=None if fit_from is None else checked("fit_from", number(), fit_from),
        ensemble=None if ensemble is None else checked("ensemble", word(*ENSEMBLES), ensemble),
        rivals=rivals,
        log="" if log == "none" else log,
        labels={name: str(text) for name, text in (labels or {}).items()},
    )
    if fit_from is not None and request.kind != "scaling":
        raise InputError('fit_from: applies only with kind = "scaling"')
    if ax is not None and (width or height):
        raise InputError("ax: the axes have their size already, so leave out width and height")
    size = journal.inches("width", width or "single"), height and journal.inches("height", height)
    if output is not None:
        journal.file_format(path := Path(output))
        require_free(path.parent, [] if overwrite else [path.name])

    data = _opened(source)
    panels = (
        chosen_panels(data, request) if isinstance(data, Scan) else result_panels(data, request)
    )
    request.refuse_idle_labels()
    if len(panels) > _MOST_PANELS:
        raise InputError(f"y: that makes {len(panels)} panels, and {_MOST_PANELS} is the most")
    if isinstance(data, Result) and data.warnings:
        warnings.warn(
            f"The result has a warning: {data.warnings[0]}", AccuracyWarning, stacklevel=2
        )
    if ax is None:
        figure = journal.new_figure(panels, size[0], size[1] or None, for_pyplot=output is None)
    else:
        figure = journal.on_axes(panels, ax, or_the_first=y is None)
    if output is not None:
        journal.save(figure, Path(output), overwrite=overwrite)
    return figure


def _opened(source: Any) -> Result | Scan:
    if isinstance(source, Result | Scan):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError(f"source: expected a Result, a Scan or a folder, got {shown(source)}")
    path = Path(source)
    if (path / MANIFEST_FILE).exists():
        return load_scan(path)
    if path.suffix == ".toml" or (path.is_dir() and not (path / "result.nc").exists()):
        raise InputError(f"{path}: holds no result or sweep; give the folder that a run's -o named")
    return load_result(path)
