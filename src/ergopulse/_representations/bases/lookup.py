"""Finding rows of small whole numbers in a table, fast."""

import math
from collections.abc import Sequence

import numpy as np

from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import RunError


class Lookup:
    """An index of a table's rows by their codes, Σ key · entry modulo 2⁶⁴.

    The code is linear, so the code of a row with one entry changed takes one addition.
    """

    def __init__(self, table: Array, ranges: Sequence[int]) -> None:
        if math.prod(ranges) < 2**63:
            self.keys = np.cumprod([1, *ranges[:0:-1]], dtype=np.int64)[::-1][: len(ranges)]
        else:  # no room for digits, so a hash, which is checked below
            self.keys = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, len(ranges))
        self.codes = self.codes_of(table)
        self._order = np.argsort(self.codes, kind="stable")
        self._sorted = self.codes[self._order]
        if np.any(self._sorted[1:] == self._sorted[:-1]):
            raise RunError("two basis states have the same hash; change the number of members")
        is_in_order = np.array_equal(self.codes, np.arange(len(table)))
        self._is_complete = is_in_order and len(table) == math.prod(ranges)

    def codes_of(self, table: Array, columns: Sequence[int] | None = None) -> Array:
        """The code of each row. `columns` says where each column of the table is to go."""
        codes = np.zeros(len(table), dtype=np.int64)
        for source, column in enumerate(range(table.shape[1]) if columns is None else columns):
            codes += self.keys[column] * table[:, source].astype(np.int64)
        return codes

    def find(self, codes: Array) -> Array:
        """The row of each code, or −1."""
        if self._is_complete:
            return codes
        places = np.searchsorted(self._sorted, codes).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[places] == codes, self._order[places], -1)
