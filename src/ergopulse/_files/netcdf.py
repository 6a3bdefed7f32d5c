"""Results and checkpoints as NetCDF. docs/files.md describes the format."""

import io
import json
import platform
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ergopulse._errors import InputError
from ergopulse._journal import Climb
from ergopulse._problem.problem import Problem
from ergopulse._pulse import Pulse
from ergopulse._record import FORMAT_VERSION, Record
from ergopulse._version import __version__

_Content = TypeVar("_Content")


def stamp(content: str) -> dict[str, Any]:
    """The attributes that every file carries."""
    return {"content": content, "format_version": FORMAT_VERSION, "versions": _versions()}


@cache
def _versions() -> str:
    versions = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return json.dumps({"ergopulse": __version__, "python": platform.python_version(), **versions})


def to_bytes(dataset: xr.Dataset) -> bytes:
    # Built in memory, since HDF5 does not recover from a disk that fills under it.
    buffer = io.BytesIO()
    dataset.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def read(path: Path, content: str, interpret: Callable[[xr.Dataset], _Content]) -> _Content:
    """Open a file of this content, turning every kind of damage into a clear error."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf", decode_cf=False)
        require_known_version(dataset.attrs["format_version"], path)
        if dataset.attrs["content"] != content:
            raise InputError(f"{path}: holds a {dataset.attrs['content']}, not a {content}")
        return interpret(dataset)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path}: is cut off, damaged or no {content} of ergopulse ({str(error)[:120]})"
        ) from None


def require_known_version(found: Any, path: Path) -> None:
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {found}, and this ergopulse reads up to "
            f"{FORMAT_VERSION}; upgrade ergopulse"
        )


def record_dataset(record: Record) -> xr.Dataset:
    pulse = record.pulse
    variables: dict[str, Any] = {"pulse": (("step", "control"), pulse.values.copy())}
    for prefix, dimension, table in (
        ("", "time", record.curves),
        ("baseline_", "baseline_time", record.baseline_curves),
        ("history_", "iteration", record.history),
    ):
        variables |= {prefix + name: (dimension, values.copy()) for name, values in table.items()}
    coordinates = {
        "control": np.array(pulse.controls, dtype=str),
        "t_start": ("step", pulse.edges[:-1].copy()),
        "t_end": ("step", pulse.edges[1:].copy()),
    }
    attributes = {
        **stamp("result"),
        "problem": json.dumps(record.problem.to_dict()),
        "summary": json.dumps(record.summary),
        "seed": record.problem.method.seed,
    }
    return xr.Dataset(variables, coordinates, attributes)


def read_record(path: Path) -> Record:
    def interpret(dataset: xr.Dataset) -> Record:
        def along(dimension: str, prefix: str) -> dict[str, Any]:
            return {
                str(name).removeprefix(prefix): variable.values
                for name, variable in dataset.variables.items()
                if variable.dims == (dimension,)
            }

        edges = np.append(dataset["t_start"].values[:1], dataset["t_end"].values)
        return Record(
            problem=Problem(**json.loads(dataset.attrs["problem"])),
            pulse=Pulse(edges, dataset["pulse"].values, list(map(str, dataset["control"].values))),
            summary=json.loads(dataset.attrs["summary"]),
            curves=along("time", ""),
            baseline_curves=along("baseline_time", "baseline_"),
            history=along("iteration", "history_"),
        )

    return read(path, "result", interpret)


def checkpoint_bytes(problem: Problem, climbs: dict[str, Climb]) -> bytes:
    """All climbs end to end in two arrays, with an index that says how to cut them."""
    index = [
        {
            "key": key,
            "duration": climb.duration,
            "shape": climb.values.shape,
            "length": climb.length,
            "status": climb.status,
            "memory": climb.memory,
        }
        for key, climb in climbs.items()
    ]
    values = np.concatenate([[], *(climb.values.ravel() for climb in climbs.values())])
    rows = [row for climb in climbs.values() for row in climb.rows[: climb.length]]
    variables = {
        "values": ("entry", values),
        "history": (("row", "column"), np.array(rows).reshape(-1, 3)),
    }
    attributes = {"problem": json.dumps(problem.to_dict()), "climbs": json.dumps(index)}
    return to_bytes(xr.Dataset(variables, attrs=stamp("checkpoint") | attributes))


def read_checkpoint(path: Path) -> tuple[Problem, dict[str, Climb]]:
    def interpret(dataset: xr.Dataset) -> tuple[Problem, dict[str, Climb]]:
        values, rows, climbs = dataset["values"].values, dataset["history"].values, {}
        for entry in json.loads(dataset.attrs["climbs"]):
            size, length = int(np.prod(entry["shape"])), entry["length"]
            climbs[entry["key"]] = Climb(
                entry["duration"],
                values[:size].reshape(entry["shape"]),
                [tuple(row) for row in rows[:length].tolist()],
                length,
                entry["status"],
                entry["memory"],
            )
            values, rows = values[size:], rows[length:]
        return Problem(**json.loads(dataset.attrs["problem"])), climbs

    return read(path, "checkpoint", interpret)
