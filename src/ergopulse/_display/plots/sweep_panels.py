"""The panels of a sweep that a user chooses: families of lines, maps, and scaling laws."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ergopulse._charts.panels import MARKERS, Line, Lines, Map, Panel, as_text
from ergopulse._charts.scales import is_numeric, tick_text
from ergopulse._charts.style import THIRD
from ergopulse._display.plots.requests import PlotRequest
from ergopulse._display.plots.result_panels import with_mean_power
from ergopulse._display.plots.symbols import key_symbol
from ergopulse._display.shown_columns import shown_as
from ergopulse._problem.column_formulas import (
    column_named,
    columns_in,
    constants_of,
    formula_values,
)
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import Problem, resolve
from ergopulse._results.summary import STAGES, STANDARD_ERROR
from ergopulse._results.sweep_columns import CURVE, MISSED, averaged, ensemble_mean, standard_error
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import AccuracyWarning, InputError, shown, suggestion

TIME = "time"
# With more values than this, a second key makes a map and not a family of lines.
_MOST_IN_A_FAMILY, _MOST_LINES = 8, 200
_FEWEST_SAMPLES = 20
_OF_THE_ENSEMBLE = ("robust_", "goal_value")
# A point farther than this share from the fitted law shows that there is none.
_POOR_FIT = 0.05


class SweepPanels:
    """`dataset` has numeric coordinates, and the curves if the x axis is the time."""

    def __init__(
        self, dataset: xr.Dataset, problem: Problem, sizes: list[str], request: PlotRequest
    ) -> None:
        self._problem, self._request = problem, request
        keys = [str(key) for key in dataset["status"].dims]
        self._units = {key: _printed(dataset[key].attrs.get("units", "")) for key in keys}
        self._constants = constants_of(problem, keys)
        places = {_key(name, keys, "at"): value for name, value in request.at.items()}
        data = dataset.isel({k: _place(dataset, k, value) for k, value in places.items()})
        free = [key for key in keys if key not in places]
        varied = [key for key in free if data.sizes[key] > 1]
        if request.x == TIME:
            self._x = TIME
        elif request.x is not None:
            self._x = _key(request.x, free, "x")
        elif free:
            likely = [k for k in varied if k in sizes] if request.kind == "scaling" else []
            self._x = max(likely or varied or free, key=lambda key: data.sizes[key])
        else:
            raise InputError('at: fixes every key, which leaves only x = "time"')
        self._others = [key for key in varied if key != self._x]
        data = data.isel({key: 0 for key in free if key != self._x and key not in varied})
        self._data = data.sortby([k for k in free if k in data.dims and is_numeric(data[k].values)])
        self._kind = request.kind or self._usual_kind()
        self._width, self._note = self._band()

    def of(self, name: str) -> Panel:
        values, spread, name = self._curve(name) if self._x == TIME else self._figure(name)
        if not np.isfinite(values).any():
            raise InputError(f"y: no point of this plot has a value for {shown(name)}")
        shown_name = averaged(name) or name
        column = shown_as(shown_name, self._problem)
        bounds = self._data.get("ergotropy_is_lower_bound")
        is_bound = bounds is not None and bool((bounds == 1).any())
        label = self._request.figure_label(shown_name, self._problem, is_bound=is_bound)
        if self._x != TIME and "time.hold" in self._units and "after_hold" not in name:
            label = self._request.label(shown_name, f"{label}, before the hold")
        values, spread = values / column.scale, None if spread is None else spread / column.scale
        if self._kind == "map":
            return self._map(values, label, column.floor)
        return self._lines(values, spread, label, column.floor)

    def doubts(self) -> Iterator[str]:
        """What a reader could not tell from the plot."""
        status = self._data["status"]
        if gaps := int(status.isin(["failed", "pending"]).sum()):
            yield f"{gaps} of the plot's {status.size} points have no result, and are left blank."
        if self._x == TIME and (count := self._fewest_samples()) < _FEWEST_SAMPLES:
            where = "in a stage" if self._problem.stages else "before its hold"
            yield (
                f"A curve has only {count} samples {where}, so the charging is not resolved. "
                "Run again with --times, or plot one point by itself."
            )

    def _columns_of_ends(self) -> dict[str, str]:
        return {name: f"{STAGES}{name}_end" for name in self._problem.stages} or {"": "duration"}

    def _fewest_samples(self) -> float:
        """The fewest in any stage that is not all of its curve."""
        times, fewest = self._times(), math.inf
        begins: Any = -1.0
        axis = times.dims[-1:]
        for column in (name for name in self._columns_of_ends().values() if name in self._data):
            is_within = (times > begins) & (times <= (ends := self._data[column] * (1 + 1e-9)))
            counts = is_within.sum(axis).where((times.max(axis) > ends) | (begins > 0))
            fewest = min(fewest, int(counts.min())) if counts.notnull().any() else fewest
            begins = ends
        return fewest

    def _usual_kind(self) -> str:
        is_dense = len(self._others) == 1 and self._data.sizes[self._others[0]] > _MOST_IN_A_FAMILY
        return "map" if is_dense and f"{CURVE}{TIME}" not in self._data else "lines"

    def _band(self) -> tuple[float, str]:
        data, request = self._data, self._request
        if "robust_mean" not in data:
            if request.ensemble:
                raise InputError("ensemble: the problem has no [robust] and no random parameter")
            return 0.0, ""
        counts = np.unique(data["robust_draws"].values) if "robust_draws" in data else np.zeros(1)
        counts = counts[np.isfinite(counts)]
        setup = resolve(self._problem)
        combinations = max(len(setup.ensemble) // (setup.draws or 1), 1)
        if len(counts) != 1:  # the samples are swept, or no point has ended
            return 1.0, request.label("ensemble", "mean ± standard error")
        return request.band(int(counts[0]), combinations)

    @property
    def _is_averaged(self) -> bool:
        return "robust_mean" in self._data and self._request.ensemble != "nominal"

    def _keys_as_names(self) -> dict[str, Any]:
        return {
            str(key): self._data[key] for key in self._units if is_numeric(self._data[key].values)
        }

    def _figure(self, name: str) -> tuple[xr.DataArray, xr.DataArray | None, str]:
        """With an ensemble, a figure stands for its mean."""
        data, template = self._data, self._data["point"] * np.nan
        columns = {str(column): data[column] for column in data.data_vars}
        if self._request.ensemble == "nominal":
            name = averaged(name) or name
            if means := [c for c in columns_in(name, columns) if c.startswith(_OF_THE_ENSEMBLE)]:
                raise InputError(f"y: {means[0]} is the ensemble's, and has no nominal value")
        if self._is_averaged:
            columns |= {f: columns[c] for c in list(columns) if (f := averaged(c))}
            used = [c for c in columns_in(name, columns) if not c.startswith("robust_")]
            has_no_mean = [c for c in used if ensemble_mean(c) not in data and c != "goal_value"]
            if nominal := [c for c in has_no_mean if c not in ("cost", "duration")]:
                raise InputError(f'y: {nominal[0]} has no mean; set ensemble to "nominal"')
        values = _evaluated(
            name, self._constants | self._keys_as_names() | columns, template, self._problem
        )
        mean = "robust_mean" if name == "goal_value" else ensemble_mean(name)
        errors = standard_error(name) or standard_error(mean)
        has_band = self._is_averaged and self._width and errors in data
        return values, self._width * data[errors] if has_band else None, name

    def _curve(self, text: str) -> tuple[xr.DataArray, xr.DataArray | None, str]:
        data, stem = self._data, CURVE + "ensemble_" * self._is_averaged
        curves = {
            name.removeprefix(stem): data[name]
            for name in map(str, data.data_vars)
            if name.startswith(stem) and (self._is_averaged or "ensemble_" not in name)
        }
        if "energy" not in curves:
            raise InputError("x: these points have no curves over time")
        template = curves["energy"]
        arrays = {name: curve.values for name, curve in curves.items()}
        means = with_mean_power(arrays | {TIME: self._times().broadcast_like(template).values})
        curves = {name: template.copy(data=values) for name, values in means.items()}
        known = [name for name in curves if name != TIME and not name.startswith(STANDARD_ERROR)]
        names = self._constants | self._keys_as_names()
        name = column_named("y", text, known, [*names, TIME])
        errors = curves.get(STANDARD_ERROR + name) if self._width else None
        values = _evaluated(name, names | curves, template, self._problem)
        return values, None if errors is None else self._width * errors, name

    def _times(self) -> xr.DataArray:
        data = self._data
        if f"{CURVE}{TIME}" in data:
            return data[f"{CURVE}{TIME}"]
        return data[data[f"{CURVE}energy"].dims[-1]]

    def _axis(self, key: str) -> tuple[xr.DataArray, str]:
        if key == TIME:
            times = self._times() / display_of(self._problem).time_scale
            return times, self._request.figure_label(TIME, self._problem)
        unit = self._units[key]
        usual = key_symbol(key, unit) + (f" ({as_text(unit)})" if unit else "")
        return self._data[key], self._request.label(key, usual)

    def _map(self, values: xr.DataArray, label: str, floor: float) -> Map:
        if len(self._others) != 1:
            others = ", ".join(self._others)
            advice = f"of {others}, fix all but one with at" if others else "no other key varies"
            raise InputError(f"kind: a map needs one key beside {self._x}; {advice}")
        (x, x_label), (y, y_label) = self._axis(self._x), self._axis(self._others[0])
        if x.ndim > 1:
            raise InputError("kind: a map needs the same times at every point; run with --times")
        if x.size < 2:
            raise InputError(f"kind: a map needs two values of {self._x} or more")
        order = y.dims[0], x.dims[0]
        missed = self._data["status"].isin(MISSED).broadcast_like(values).transpose(*order)
        note = self._note.replace(" ± standard deviation,", " of").replace(
            " ± standard error,", " of"
        )
        grid = values.transpose(*order).values
        return Map(
            x.values,
            y.values,
            grid,
            x_label,
            y_label,
            label,
            floor,
            missed.values,
            self._request.log,
            note,
        )

    def _lines(
        self, values: xr.DataArray, spread: xr.DataArray | None, label: str, floor: float
    ) -> Lines:
        (x, x_label), request, lines = self._axis(self._x), self._request, []
        family = list(product(*(range(self._data.sizes[key]) for key in self._others)))
        if len(family) > _MOST_LINES:
            keys = " or ".join(self._others)
            raise InputError(f"the plot would have {len(family)} lines; fix {keys} with at")
        missed = self._data["status"].isin(MISSED).broadcast_like(values)
        for number, places in enumerate(family):
            where = dict(zip(self._others, places, strict=True))
            along = x.isel(where, missing_dims="ignore").values
            band = None if spread is None else spread.isel(where).values
            words = ", ".join(self._setting(key, place) for key, place in where.items())
            line = Line(along, values.isel(where).values, words, band, place=number)
            marks = missed.isel(where).values
            if self._kind == "scaling":
                lines += self._with_law(line._replace(y=np.where(marks, np.nan, line.y)), floor)
            elif self._x == TIME and marks.any():
                lines.append(line._replace(label=f"{words} (goal not met)".strip()))
            else:
                lines.append(line)
                if marks.any():
                    style = {"color": THIRD, "linestyle": "", "marker": "x", "markersize": 7}
                    words = "goal not met" * all(k.label != "goal not met" for k in lines)
                    lines.append(Line(along, np.where(marks, line.y, np.nan), words, style=style))
        note = self._note
        if spread is None and self._width:
            note = request.label("ensemble", "from the ensemble's means")
        log = "xy" if self._kind == "scaling" and request.log is None else request.log
        return Lines(lines, x_label, label, self._x != TIME, floor, self._stages(), log, note)

    def _stages(self) -> list[tuple[str, float]]:
        """Those that all curves share, and that each has enough samples in to be stretched."""
        columns = self._columns_of_ends()
        ends = [np.unique(self._data.get(column, [])) for column in columns.values()]
        if self._x != TIME or any(len(end) != 1 for end in ends):
            return []
        stages, times = list(zip(columns, np.ravel(ends).tolist(), strict=True)), self._times()
        if self._fewest_samples() < _FEWEST_SAMPLES:  # stretched, they would look like a ramp
            return []
        if times.max() > stages[-1][1] * 1.000001:
            stages.append(("hold", float(times.max())))
        return [(name, end / display_of(self._problem).time_scale) for name, end in stages]

    def _setting(self, key: str, place: int) -> str:
        value, unit = self._data[key].values[place], self._units[key]
        text = tick_text(float(f"{value:.4g}")) if isinstance(value, np.number) else str(value)
        symbol = self._request.label(key, key_symbol(key, unit))
        return f"{symbol} = {as_text(f'{text} {unit}'.strip())}"

    def _with_law(self, line: Line, floor: float) -> list[Line]:
        if self._x == TIME or not is_numeric(line.x):
            raise InputError("kind: a scaling law needs a key with numbers along x")
        kept = (line.x > 0) & (line.x >= (self._request.fit_from or 0)) & (line.y > floor)
        if kept.sum() < 2:
            name = "kind" if self._request.fit_from is None else "fit_from"
            raise InputError(f"{name}: a scaling law needs two points with positive values to fit")
        sizes = line.x[kept]
        factor, exponent, misfit = power_law(sizes, line.y[kept])
        if misfit > _POOR_FIT:
            warnings.warn(
                f"The points lie up to {misfit:.0%} off the fitted power law, so its exponent "
                f"{exponent:.2f} may not be the limit. Fit only the larger sizes with --fit-from.",
                AccuracyWarning,
                stacklevel=6,
            )
        symbol = self._request.label(self._x, key_symbol(self._x))
        base = symbol[1:-1] if symbol.count("$") == 2 and symbol[0] == symbol[-1] == "$" else "x"
        law = rf"${factor:.3g}\,{{{base}}}^{{{exponent:.2f}}}$"
        if "e" in f"{factor:.3g}":
            law = rf"$\propto {{{base}}}^{{{exponent:.2f}}}$"
        points = line._replace(
            label=line.label or "computed",
            style={"linestyle": "", "marker": MARKERS[line.place % len(MARKERS)]},
        )
        fitted = Line(sizes, factor * sizes**exponent, law, style={"marker": ""}, place=line.place)
        return [points, fitted]


def power_law(sizes: Array, values: Array) -> tuple[float, float, float]:
    """The factor and exponent by least squares in the logarithms, and the largest misfit."""
    exponent, offset = np.polyfit(np.log(sizes), np.log(values), 1)
    misfit = np.abs(values / np.exp(offset + exponent * np.log(sizes)) - 1).max()
    return math.exp(offset), float(exponent), float(misfit)


def _evaluated(
    name: str, columns: Mapping[str, Any], template: xr.DataArray, problem: Problem
) -> xr.DataArray:
    def spread_out(value: Any) -> Any:
        is_labelled = isinstance(value, xr.DataArray)
        return (
            value.broadcast_like(template).transpose(*template.dims).values
            if is_labelled
            else value
        )

    used = {key: spread_out(columns[key]) for key in columns_in(name, columns)}
    return template.copy(data=np.broadcast_to(formula_values(name, used, problem), template.shape))


def _key(name: str, keys: list[str], argument: str) -> str:
    """A swept key, by its whole name or by the end of it."""
    for spelled in (name, name.lower()):
        if len(found := [k for k in keys if k == spelled or k.endswith(f".{spelled}")]) == 1:
            return found[0]
    choices = [*keys, TIME] if argument == "x" else keys
    raise InputError(f"{argument}: {shown(name)} is not one swept key; {suggestion(name, choices)}")


def _place(dataset: xr.Dataset, key: str, value: Any) -> int:
    texts = dataset.coords.get(f"{key}_text", dataset[key]).values.tolist()
    for place, (number, text) in enumerate(zip(dataset[key].values.tolist(), texts, strict=True)):
        are_numbers = isinstance(value, int | float) and isinstance(number, int | float)
        if (
            math.isclose(value, number, rel_tol=1e-6)
            if are_numbers
            else _bare(value) == _bare(text)
        ):
            return place
    listed = ", ".join(map(str, texts[:12])) + ", …" * (len(texts) > 12)
    raise InputError(f"at: {key} was not swept to {shown(value)}, only to {listed}")


def _printed(unit: str) -> str:
    return re.sub(r"\bu(?=s|K|eV)", "µ", re.sub(r"^1?\s*/\s*", "1/", unit))


def _bare(value: Any) -> str:
    return str(value).replace(" ", "")
