"""A coordinate whose values have a unit: numbers to compute with, which the text also selects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from ergopulse._problem.values.units import Quantities, in_unit


class QuantityIndex(PandasIndex):
    """`.sel` takes "500 kHz" as well as 0.5, where the coordinate is in MHz."""

    __slots__ = ("unit",)
    unit: str

    @classmethod
    def from_variables(cls, variables: Any, *, options: Mapping[str, Any]) -> "QuantityIndex":
        index = super().from_variables(variables, options={})
        assert isinstance(index, cls)
        index.unit = next(iter(variables.values())).attrs.get("units", "")
        return index

    def _replace(self, *arguments: Any, **options: Any) -> Any:
        index = super()._replace(*arguments, **options)
        index.unit = getattr(self, "unit", "")
        return index

    def sel(self, labels: dict[Any, Any], *arguments: Any, **options: Any) -> Any:
        numbers = {name: self._as_numbers(label) for name, label in labels.items()}
        return super().sel(numbers, *arguments, **options)

    def _as_numbers(self, label: Any) -> Any:
        if isinstance(label, slice):
            return slice(self._as_numbers(label.start), self._as_numbers(label.stop), label.step)
        if isinstance(label, xr.DataArray) and label.dtype.kind in "OU":
            return label.copy(data=self._as_numbers(label.values))
        if isinstance(label, list | tuple | np.ndarray) and np.asarray(label).dtype.kind in "OU":
            return np.vectorize(self._as_numbers, otypes=[float])(np.asarray(label, object))
        if not isinstance(label, str):
            return label
        if (number := 0.0 if label in ("0", "0.0") else in_unit(label, self.unit)) is None:
            raise KeyError(f"{label!r} is no quantity in {self.unit}")
        close = np.flatnonzero(np.isclose(self.index, number, rtol=1e-11, atol=0))
        return self.index[close[0]] if len(close) else number


def with_numeric_coordinates(dataset: xr.Dataset, keys: Mapping[str, Quantities]) -> xr.Dataset:
    """The text as it was written stays beside each key, as the coordinate `KEY_text`."""
    for key, axis in keys.items():
        if len(set(axis.numbers)) < len(axis.numbers):  # one value in two units
            continue
        coordinates = {
            f"{key}_text": (key, dataset[key].values),
            key: (key, axis.numbers, {"units": axis.unit}),
        }
        dataset = dataset.assign_coords(coordinates).drop_indexes(key)
        dataset = dataset.set_xindex(key, QuantityIndex)
    return dataset
