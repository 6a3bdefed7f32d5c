"""Results and checkpoints as NetCDF. docs/files.md describes the format."""

import io
import json
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import h5netcdf
import h5py
import numpy as np

from ergopulse._analysis.result_data import ResultData
from ergopulse._io.results.variable_units import units_of
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._problem.problem import Problem, as_written
from ergopulse._pulses.pulse import Pulse
from ergopulse._pulses.spectrum import spectrum_of
from ergopulse._results.summary import FORMAT_VERSION
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.interrupts import uninterrupted
from ergopulse._version import __version__

if TYPE_CHECKING:
    import xarray as xr

# The prefix of the names and the dimension in the file of each of a result's tables.
_TABLES = {
    "curves": ("", "time"),
    "baseline_curves": ("baseline_", "baseline_time"),
    "sinusoid_curves": ("sinusoid_", "sinusoid_time"),
    "history": ("history_", "iteration"),
    "search_history": ("search_", "search_iteration"),
    "member_figures": ("member_", "member"),
    "pass_curves": ("pass_", "pass"),
    "ensemble_curves": ("ensemble_", "ensemble_time"),
}
# The name and the dimensions in the file of each entry of a result's `cell_curves`.
_CELLS = {
    "members": ("cell", ("cell",)),
    "count": ("cell_count", ("cell",)),
    "energy": ("energy_per_cell", ("time", "cell")),
    "ergotropy": ("ergotropy_per_cell", ("time", "cell")),
}
# xarray turns numbers in these into whole nanoseconds, and leaves those in the singular alone.
_DECODED_UNITS = {"days", "hours", "minutes"} | {
    f"{prefix}seconds" for prefix in ("", "milli", "micro", "nano")
}


class Dataset(NamedTuple):
    """Arrays with their dimensions, attributes, and the units of some of the arrays.

    Files go through h5netcdf directly: importing xarray takes longer than a small optimisation.
    """

    variables: dict[str, tuple[tuple[str, ...], Array]]
    attrs: dict[str, Any]
    units: Mapping[str, str] = {}

    def array(self, name: str) -> Array:
        return self.variables[name][1]

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        copies = {
            name: (dims, values.copy(), self._attributes(name))
            for name, (dims, values) in self.variables.items()
        }
        return xr.decode_cf(xr.Dataset(copies, attrs=self.attrs))

    def to_bytes(self) -> bytes:
        # Built in memory, since HDF5 does not recover from a disk that fills under it.
        buffer = io.BytesIO()
        self._write(buffer, ())
        return buffer.getvalue()

    def write_in_parts(self, file: BinaryIO, parts: Iterable["Part"]) -> None:
        """Write a dataset that is too large to be held. Its variables give only their forms, where
        the `parts` give their values."""
        self._write(guarded := _WithoutErrors(file), parts, is_whole=False)
        if guarded.error:
            raise guarded.error

    def _write(self, target: Any, parts: Iterable["Part"], *, is_whole: bool = True) -> None:
        with uninterrupted(), h5netcdf.File(target, "w") as file:
            file.attrs.update(self.attrs)
            file.dimensions = {
                dim: size
                for dims, values in self.variables.values()
                for dim, size in zip(dims, values.shape, strict=True)
            }
            for name, (dims, values) in self.variables.items():
                kind = h5py.string_dtype() if values.dtype == object else values.dtype
                file.create_variable(
                    name, dims, kind, data=values if is_whole or dims == (name,) else None
                )
                file.variables[name].attrs.update(self._attributes(name))
        if is_whole:
            return
        with h5py.File(target, "r+") as file:
            for place, arrays in parts:
                with uninterrupted():
                    for name, values in arrays.items():
                        file[name][place] = values

    def _attributes(self, name: str) -> dict[str, str]:
        if (unit := self.units.get(name)) is None:
            return {}
        return {"units": unit.removesuffix("s") if unit in _DECODED_UNITS else unit}


# An index into a dataset's leading dimensions, and the values of some variables there.
Part = tuple[tuple[int | slice, ...], Mapping[str, Array]]


class _WithoutErrors:
    """A file that keeps the first `error` in writing to itself, since HDF5 would not survive it."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while len(rest) and not self.error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.error = self.error or error

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


class Heading(NamedTuple):
    """Which problem a stored result is for, with the problem as plain tables."""

    problem: dict[str, Any]
    summary: dict[str, Any]
    pulse: Pulse


class Checkpoint(NamedTuple):
    """A stored search. It is `refused` if its run ended in an error for the user to correct."""

    problem: Problem
    local_runs: dict[str, LocalRun]
    refused: bool

    @property
    def is_spent(self) -> bool:
        """Whether another run may replace this checkpoint without --overwrite."""
        return self.refused or not self.local_runs


def stamp(content: str) -> dict[str, Any]:
    """The attributes that every file carries."""
    return {"content": content, "format_version": FORMAT_VERSION, "versions": _versions()}


@cache
def _versions() -> str:
    versions = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return json.dumps({"ergopulse": __version__, "python": platform.python_version(), **versions})


@contextmanager
def _opened(path: Path, content: str) -> Iterator[Dataset]:
    """Open a file of this content. A failure to interpret it counts as damage too."""
    with _damage_named(path, content):
        # From memory, because HDF5's file locks fail on many a cluster's disks.
        data = io.BytesIO(path.read_bytes())
        with uninterrupted(), h5netcdf.File(data, "r", decode_vlen_strings=True) as file:
            require_known_version(file.attrs["format_version"], path)
            variables = {name: (v.dimensions, v[...]) for name, v in file.variables.items()}
            dataset = Dataset(variables, dict(file.attrs))
        if dataset.attrs["content"] != content:
            raise InputError(f"{path}: holds a {dataset.attrs['content']}, not a {content}")
        yield dataset


def read_heading(path: Path) -> Heading:
    """A small part of a result, through h5py, which is quick enough for every point of a sweep."""
    with _damage_named(path, "result"):
        data = io.BytesIO(path.read_bytes())
        with uninterrupted(), h5py.File(data, "r") as file:
            require_known_version(file.attrs["format_version"], path)
            edges = np.append(file["t_start"][:1], file["t_end"][...])
            pulse = Pulse(edges, file["pulse"][...], file["control"].asstr()[...].tolist())
            problem, summary = (json.loads(file.attrs[key]) for key in ("problem", "summary"))
        return Heading(problem, summary, pulse)


def read_curves(path: Path, wanted: Callable[[str], bool]) -> Columns:
    """Some of a result's curves. Those of its ensemble have their names in the file."""
    with (
        _damage_named(path, "result"),
        uninterrupted(),
        h5py.File(io.BytesIO(path.read_bytes()), "r") as file,
    ):
        return {name: file[name][...] for name in file if wanted(name)}


@contextmanager
def in_parts(path: Path, content: str) -> Iterator[Any]:
    """A large file, opened so that slices of its variables can be read."""
    with _damage_named(path, content), path.open("rb") as data, h5py.File(data, "r") as file:
        require_known_version(file.attrs["format_version"], path)
        yield file


@contextmanager
def _damage_named(path: Path, content: str) -> Iterator[None]:
    """Turn every kind of damage into a clear error."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path}: is cut off, damaged or no {content} of ergopulse ({str(error)[:120]})"
        ) from None


def require_known_version(written: Any, path: Path) -> None:
    if written > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {written}, and this ergopulse reads up to "
            f"{FORMAT_VERSION}; upgrade ergopulse"
        )


def result_dataset(data: ResultData) -> Dataset:
    pulse = data.pulse
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "control": (("control",), np.array(pulse.controls, dtype=object)),
        "t_start": (("step",), pulse.edges[:-1]),
        "t_end": (("step",), pulse.edges[1:]),
        "pulse": (("step", "control"), pulse.values),
    }
    for key, (prefix, dimension) in _TABLES.items():
        table = getattr(data, key)
        variables |= {prefix + name: ((dimension,), values) for name, values in table.items()}
    variables |= {_CELLS[k][0]: (_CELLS[k][1], values) for k, values in data.cell_curves.items()}
    if pulse.controls:
        spectrum = spectrum_of(pulse)
        variables |= {
            "signal": (("signal",), np.array(spectrum.signals, dtype=object)),
            "frequency": (("frequency",), spectrum.frequencies),
            "spectrum": (("frequency", "signal"), spectrum.density),
        }
    attributes = {
        **stamp("result"),
        "problem": json.dumps(as_written(data.problem)),
        "summary": json.dumps(data.summary),
        "pairs": json.dumps(pulse.pairs),
        "seed": data.problem.method.seed,
        "coordinates": "t_start t_end",
    }
    return Dataset(variables, attributes, units_of(variables, data.problem, data.goal))


def read_result(path: Path) -> ResultData:
    with _opened(path, "result") as dataset:
        tables = {
            key: {
                name.removeprefix(prefix): values
                for name, (dims, values) in dataset.variables.items()
                if dims == (dimension,)
            }
            for key, (prefix, dimension) in _TABLES.items()
        }
        edges = np.append(dataset.array("t_start")[:1], dataset.array("t_end"))
        columns = list(map(str, dataset.array("control")))
        pairs = json.loads(dataset.attrs.get("pairs", "[]"))
        return ResultData(
            problem=Problem(**json.loads(dataset.attrs["problem"])),
            pulse=Pulse(edges, dataset.array("pulse"), columns, pairs=pairs),
            summary=json.loads(dataset.attrs["summary"]),
            cell_curves={
                key: dataset.array(name)
                for key, (name, _) in _CELLS.items()
                if name in dataset.variables
            },
            **tables,
        )


def checkpoint_bytes(checkpoint: Checkpoint) -> bytes:
    """All local optimisations end to end in two arrays, with an index of where each one lies."""
    local_runs = checkpoint.local_runs
    index = [
        {
            "key": key,
            "duration": local_run.duration,
            "shape": local_run.values.shape,
            "length": local_run.length,
            "status": local_run.status,
            "memory": local_run.memory,
            "parameters": local_run.parameters.tolist(),
        }
        for key, local_run in local_runs.items()
    ]
    values = np.concatenate([[], *(local_run.values.ravel() for local_run in local_runs.values())])
    rows = [row for local_run in local_runs.values() for row in local_run.rows[: local_run.length]]
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "values": (("entry",), values),
        "history": (("row", "column"), np.array(rows).reshape(-1, 3)),
    }
    attributes = {
        "problem": json.dumps(checkpoint.problem.to_dict()),
        "climbs": json.dumps(index),  # the stored name of the local runs
        "refused": int(checkpoint.refused),
    }
    return Dataset(variables, stamp("checkpoint") | attributes).to_bytes()


def read_checkpoint(path: Path) -> Checkpoint:
    with _opened(path, "checkpoint") as dataset:
        values, rows, local_runs = dataset.array("values"), dataset.array("history"), {}
        for entry in json.loads(dataset.attrs["climbs"]):
            size, length = int(np.prod(entry["shape"])), entry["length"]
            local_runs[entry["key"]] = LocalRun(
                entry["duration"],
                values[:size].reshape(entry["shape"]),
                [tuple(row) for row in rows[:length].tolist()],
                length,
                entry["status"],
                entry["memory"],
                np.array(entry.get("parameters", ())),
            )
            values, rows = values[size:], rows[length:]
        problem = Problem(**json.loads(dataset.attrs["problem"]))
        return Checkpoint(problem, local_runs, bool(dataset.attrs.get("refused")))
