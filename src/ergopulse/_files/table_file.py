"""The one way in for files of times and values. Their content tells the format, not their name."""

import io
import zipfile
from collections.abc import Collection

from ergopulse import _limits
from ergopulse._errors import InputError
from ergopulse._files.array_files import is_mat, mat_variables, npy_array, npz_variables
from ergopulse._files.array_table import table_of_arrays
from ergopulse._files.numeric_table import NumericTable, check_unpacked_size, reading
from ergopulse._files.spreadsheet import sheet_as_text
from ergopulse._files.text import PathName, as_text, read_bytes
from ergopulse._files.text_table import parse_table
from ergopulse._files.waveform_program import is_program, table_of_program

_OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"
_OTHER_WORKBOOK = "save it as .xlsx without a password, or as CSV"


def read_table(path: PathName, names: Collection[str], most_columns: int) -> NumericTable:
    """The table in a text, NumPy, MATLAB, Excel or exported file. Messages leave out its name.

    `names` are the columns, besides times, by which a header is told from a title. An array that
    is wider than `most_columns`, and wider than it is long, holds a column in each of its rows.
    """
    data = read_bytes(path, _limits.PULSE_FILE_BYTES)
    if data.startswith(b"\x93NUMPY"):
        return table_of_arrays({"": npy_array(data)}, names, most_columns)
    if is_mat(data):
        return table_of_arrays(mat_variables(data), names, most_columns)
    if data.startswith(_OLD_OFFICE_MARK):
        raise InputError(f"is an old or encrypted Office file; {_OTHER_WORKBOOK}")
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
