"""The one way in for files of times and values. Their content tells the format, not their name."""

import io
import zipfile
from collections.abc import Collection

from ergopulse._files.text import PathName, as_text, read_bytes
from ergopulse._io.tables.array_files import is_mat, mat_variables, npy_array, npz_variables
from ergopulse._io.tables.array_table import table_of_arrays
from ergopulse._io.tables.numeric_table import NumericTable, check_unpacked_size, reading
from ergopulse._io.tables.openqasm_table import is_program, table_of_program
from ergopulse._io.tables.spreadsheet import sheet_as_text
from ergopulse._io.tables.text_table import parse_table
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError

_OTHER_WORKBOOK = "save it as .xlsx without a password, or as CSV"
_OTHER_TABLE = "save the table as CSV, .npz or .mat"
# Formats that are not read, by their first bytes.
_UNREAD = {
    (b"\xd0\xcf\x11\xe0",): f"an old or encrypted Office file; {_OTHER_WORKBOOK}",
    (b"\x89HDF", b"CDF\1", b"CDF\2", b"HDF5-based Julia"): (
        f"an HDF5, NetCDF or JLD2 file; {_OTHER_TABLE}, or of a result give its pulse.csv"
    ),
    (b"\x1f\x8b", b"\xfd7zXZ", b"BZh9", b"\x28\xb5\x2f\xfd"): "compressed; unpack it first",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): (
        f"a Python pickle, which is never loaded since it can run code; {_OTHER_TABLE}"
    ),
    (b"PAR1\x15", b"ARROW1\0"): f"a Parquet or Arrow file; {_OTHER_TABLE}",
    (b"Octave-1-",): "in Octave's binary format; save it with the option '-v7'",
}


def read_table(path: PathName, names: Collection[str], most_columns: int) -> NumericTable:
    """The table in a text, NumPy, MATLAB, Excel or exported file. Messages leave out its name.

    `names` are the columns, besides times, by which a header is told from a title. An array that
    is wider than `most_columns`, and wider than it is long, holds a column in each of its rows.
    """
    data = read_bytes(path, limits.PULSE_FILE_BYTES)
    if data.startswith(b"\x93NUMPY"):
        return table_of_arrays({"": npy_array(data)}, names, most_columns)
    if is_mat(data):
        return table_of_arrays(mat_variables(data), names, most_columns)
    for marks, what in _UNREAD.items():
        if data.startswith(marks):
            raise InputError(f"is {what}")
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        text = as_text(data)
        return table_of_program(text) if is_program(text) else parse_table(text, names)

    with reading(".npz or .xlsx file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    # zipfile returns no more than the size that a member declares.
    check_unpacked_size(sum(member.file_size for member in members))
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InputError("is compressed in a way that neither NumPy nor Excel uses; save it anew")
    if any(member.filename == "xl/workbook.xml" for member in members):
        return parse_table(sheet_as_text(data), names, delimiter="\t")
    if all(member.filename.endswith(".npy") for member in members):
        return table_of_arrays(npz_variables(data), names, most_columns)
    raise InputError(f"is a zip archive, but no .npz or .xlsx; unpack it, or {_OTHER_WORKBOOK}")
