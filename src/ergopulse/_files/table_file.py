"""The one way in for files of times and values. Their content tells the format, not their name."""

from collections.abc import Collection

from ergopulse import _limits
from ergopulse._files.numeric_table import NumericTable
from ergopulse._files.text import PathName, as_text, read_bytes
from ergopulse._files.text_table import parse_table


def read_table(path: PathName, names: Collection[str]) -> NumericTable:
    """The file's table. A message leaves it to the caller to name the file.

    `names` are the columns, besides times, by which a header is told from a title.
    """
    return parse_table(as_text(read_bytes(path, _limits.PULSE_FILE_BYTES)), names)
