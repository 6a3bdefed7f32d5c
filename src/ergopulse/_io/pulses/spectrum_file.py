"""A bath's measured spectrum, in any format that a pulse file may have."""

import numpy as np

from ergopulse._baths.environment import MeasuredSpectrum
from ergopulse._files.text import PathName
from ergopulse._io.tables.headings import Heading
from ergopulse._io.tables.two_columns import headed_columns
from ergopulse._problem.values.spectrum_field import measured_spectrum
from ergopulse._runtime.errors import InputError, about

_FREQUENCIES = (
    *("w", "omega", "ω", "frequency", "frequencies", "freq", "f"),
    *("wavenumber", "wavenumbers", "nu", "ν", "energy"),
)
_NAMES = (*_FREQUENCIES, "rate", "rates", "spectrum", "gamma", "γ")


def read_spectrum(path: PathName) -> MeasuredSpectrum:
    with about(path):
        tops, columns = headed_columns(path, _NAMES, ("w", "rate"))
        names = [top.name for top in tops]
        if len(columns) != 2 or sum(name in _FREQUENCIES for name in names) != 1:
            raise InputError("expected two columns, headed like frequency (GHz),rate (1/us)")
        if "j" in names:
            raise InputError("expected the rate Γ(w), which is twice QuTiP's J; head it `rate`")
        if np.any(np.imag(columns)):
            raise InputError("expected real numbers")
        if names[1] in _FREQUENCIES:
            tops, columns = tops[::-1], columns[::-1]
        if len(units := [_written_unit(top) for top in tops if top.unit]) == 1:
            raise InputError("expected a unit for both columns, or for neither")
        return measured_spectrum(columns[0].real, columns[1].real, units)


def _written_unit(top: Heading) -> str:
    """A heading's unit in its own letter case, which tells MHz from mHz."""
    first = top.written.lower().rindex(top.unit)
    return top.written[first : first + len(top.unit)]
