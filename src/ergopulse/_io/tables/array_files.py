"""The variables of NumPy's and MATLAB's files. Nothing in them is ever unpickled."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator

import numpy as np

from ergopulse._io.tables.numeric_table import check_size, check_unpacked_size, reading
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15
_MAT_COMPLEX = 0x800
# Characters, and numbers of every precision.
_MAT_PLAIN_CLASSES = (4, *range(6, 16))
_MAT_NUMBER_TYPES = (*range(1, 8), 9, 12, 13, 16, 17, 18)
# Version 4 has no file header. A variable starts with its type, rows, columns, whether it is
# complex, and the length of its name. The type's digits are byte order, 0, precision and kind.
_MAT4_HEADER_BYTES = 20
_MAT4_NUMBER_BYTES = (8, 4, 4, 2, 2, 1)
_MAT4_SPARSE = 2


def npy_array(data: bytes) -> Array:
    with reading("NumPy array"):
        file = io.BytesIO(data)
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise InputError(
                "holds pickled Python objects, which are never loaded since they can run code; "
                "save plain arrays, as in numpy.savez(path, t=times, drive=values)"
            )
        # NumPy makes room for what the header promises before it reads.
        check_size(0, math.prod(shape))
        check_unpacked_size(math.prod(shape) * dtype.itemsize)
        return np.load(io.BytesIO(data), allow_pickle=False)


def npz_variables(data: bytes) -> dict[str, Array]:
    with reading(".npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        variables = {}
        for member in archive.infolist():
            with archive.open(member) as file:
                content = file.read(member.file_size)
            variables[member.filename.removesuffix(".npy")] = npy_array(content)
        return variables


def is_mat(data: bytes) -> bool:
    marks = (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")
    return data[124:_MAT_HEADER_BYTES] in marks or _mat4_variable(data, 0) is not None


def mat_variables(data: bytes) -> dict[str, Array]:
    # Imported here so that a problem without such a file loads without SciPy.
    from scipy.io import loadmat

    is_version_4 = _mat4_variable(data, 0) is not None
    if not is_version_4 and 2 in data[124:126]:
        raise InputError("is in MATLAB's format 7.3; save it with the option '-v7'")
    order = "<" if data[126:128] == b"IM" else ">"
    with reading(".mat file"):
        if is_version_4:
            _check_mat4(data)
        else:
            for variable in _unpacked_variables(data, order):
                _check_variable(variable, order)
        variables = loadmat(io.BytesIO(data))
    return {name: array for name, array in variables.items() if not name.startswith("__")}


def _mat4_variable(data: bytes, start: int) -> tuple[int, int] | None:
    """The kind and the end of the variable of version 4 that starts here, if one does."""
    if len(data) < start + _MAT4_HEADER_BYTES:
        return None
    for order, first_type in (("<", 0), (">", 1000)):
        code, rows, columns, is_complex, name = struct.unpack_from(f"{order}5I", data, start)
        precision, kind = divmod(code - first_type, 10)
        if 0 <= precision < 6 and kind <= _MAT4_SPARSE and is_complex <= 1 and 1 < name <= 256:
            size = rows * columns * (2 if is_complex else 1) * _MAT4_NUMBER_BYTES[precision]
            return kind, start + _MAT4_HEADER_BYTES + name + size
    return None


def _check_mat4(data: bytes) -> None:
    start = 0
    while start < len(data):
        if (variable := _mat4_variable(data, start)) is None or variable[1] > len(data):
            raise ValueError("a variable is malformed")
        kind, start = variable
        if kind == _MAT4_SPARSE:
            raise InputError("holds a sparse matrix; save plain arrays, as full(x) makes them")


def _unpacked_variables(data: bytes, order: str) -> Iterator[bytes]:
    """A file's variables. Each is compressed on its own, and declares only its packed size."""
    start, total = _MAT_HEADER_BYTES, 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        content, start = data[start + 8 : start + 8 + size], start + 8 + size
        if kind == _MAT_COMPRESSED:
            room = limits.PULSE_FILE_BYTES - total
            content = zlib.decompressobj().decompress(content, room + 9)[8:]
        total += len(content)
        check_unpacked_size(total)
        yield content


def _check_variable(content: bytes, order: str) -> None:
    """SciPy trusts the types and sizes that a variable declares, and crashes on wrong ones."""
    (flags,) = struct.unpack_from(f"{order}I", content, 8)
    if flags & 0xFF not in _MAT_PLAIN_CLASSES:
        raise InputError(
            "holds a struct, a cell array or another object; save plain arrays, as "
            "save(file, 't', 'drive') or save(file, '-struct', 's') does"
        )
    start = 16
    for part in ("shape", "name", "real", "imaginary")[: 4 if flags & _MAT_COMPLEX else 3]:
        kind, size = struct.unpack_from(f"{order}II", content, start)
        # Up to four bytes are packed into the tag, with their count beside the type.
        end = start + 8 + (0 if kind >> 16 else size)
        if kind & 0xFFFF not in _MAT_NUMBER_TYPES or end > len(content):
            raise ValueError(f"the {part} of a variable is malformed")
        if part == "shape":
            shape = np.frombuffer(content[start + 8 : end][:128], f"{order}u4")
            check_size(0, math.prod(max(length, 1) for length in shape.tolist()))
        start = end + -end % 8
