"""The values of a bath's `spectrum` and `band`."""

import math
import numbers
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

from ergopulse._baths.environment import MeasuredSpectrum
from ergopulse._problem.values import fields, units
from ergopulse._problem.values.filter_field import FILE
from ergopulse._problem.values.unbound import refusal
from ergopulse._pulses.pulse import real_array
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

_ENDLESS = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def parse_spectrum(value: Any) -> float | str | MeasuredSpectrum:
    """A rate, a formula, the name of a file, or a table by columns or by rows."""
    if isinstance(value, MeasuredSpectrum):
        return value
    if isinstance(value, PathLike):  # a file, whatever its name looks like
        return text if FILE.search(text := fspath(value)) else f"./{text}"
    if isinstance(value, str):
        return value if FILE.search(value.strip()) else fields.formula(value)
    if isinstance(value, numbers.Real):
        return fields.number("not negative")(value)
    if isinstance(value, Mapping) and set(value) - {"units"} == {"frequencies", "rates"}:
        return measured_spectrum(value["frequencies"], value["rates"], value.get("units", ()))
    if fields.is_list(value) and (rows := real_array(value, "rows")).shape[1:] == (2,):
        return measured_spectrum(rows[:, 0], rows[:, 1], ())
    raise InputError(
        'expected a formula in w such as "0.05 * w * exp(-w/5)", a file such as "bath.csv", or '
        f"{{frequencies = [...], rates = [...]}}, got {shown(value)}"
    )


def measured_spectrum(frequencies: Any, rates: Any, written_units: Any) -> MeasuredSpectrum:
    """A table of rates, which may be negative where the bath's band leaves them out."""
    frequencies, rates = real_array(frequencies, "frequencies"), real_array(rates, "rates")
    most = limits.SPECTRUM_ROWS
    if frequencies.ndim != 1 or frequencies.shape != rates.shape or not 2 <= len(rates) <= most:
        raise InputError(f"expected 2 to {most:,} frequencies, and a rate for each")
    order = np.argsort(frequencies)
    frequencies, rates = frequencies[order], rates[order]
    if len(twice := frequencies[1:][np.diff(frequencies) == 0]):
        raise InputError(f"the frequency {twice[0]:.6g} is given twice")
    if not fields.is_list(written_units) or len(written_units) not in (0, 2):
        raise InputError(f'units: expected two, as in ["GHz", "1/us"], got {shown(written_units)}')
    if symbols := tuple(map(str, written_units)):
        units.convert(f"1 {symbols[0]}", "frequency")
        units.convert(f"1 {symbols[1]}", "rate")
    return MeasuredSpectrum(tuple(frequencies.tolist()), tuple(rates.tolist()), symbols)


def parse_band(value: Any) -> tuple[float | str, ...]:
    """An endless side is kept as text, which every file can hold."""
    if not fields.is_list(value) or len(value) != 2:
        raise refusal(f"expected [low, high], such as [0, inf], got {shown(value)}", value)
    texts = [str(end).strip().lower() for end in value]
    finite = fields.quantity("frequency", "any")
    return tuple(t if t in _ENDLESS else finite(end) for t, end in zip(texts, value, strict=True))


def endless(end: float | str) -> float | None:
    return _ENDLESS.get(end) if isinstance(end, str) else None
