"""A measured curve: a table that should have two columns."""

from ergopulse._files.text import PathName
from ergopulse._io.tables.headings import ROW_NUMBERS, Heading, heading
from ergopulse._io.tables.table_file import read_table
from ergopulse._runtime.arrays import Array


def headed_columns(
    path: PathName, names: tuple[str, ...], default: tuple[str, str]
) -> tuple[list[Heading], list[Array]]:
    """Headings and columns, less any row numbers. A file with no header gets the `default` one."""
    table = read_table(path, names, most_columns=2)
    tops, columns = [heading(cell, names) for cell in table.header or default], [*table.numbers.T]
    if len(tops) == 3 and tops[0].name in ROW_NUMBERS:
        return tops[1:], columns[1:]
    return tops, columns
