"""The table of an Excel workbook, as the text that saving it with tabs would give."""

import io
import zipfile
from contextlib import closing
from typing import Any

from ergopulse._files.text import as_text
from ergopulse._io.tables import cells
from ergopulse._io.tables.numeric_table import check_size, check_unpacked_size, reading
from ergopulse._runtime.errors import InputError, import_extra, shown

_Rows = list[list[Any]]
# Strict Open XML names its parts in other namespaces, and openpyxl passes over those.
_STRICT = b"http://purl.oclc.org/ooxml/%s/%s"
_USUAL_NAMESPACES = {
    _STRICT % names: b"http://schemas.openxmlformats.org/%s/2006/%s" % names
    for names in ((b"spreadsheetml", b"main"), (b"officeDocument", b"relationships"))
}


def sheet_as_text(data: bytes) -> str:
    """The only sheet that has numbers, with a line for each row and at full precision."""
    openpyxl = import_extra("openpyxl", "excel")

    def opened(*, computed: bool) -> Any:
        file = io.BytesIO(data)
        return closing(openpyxl.load_workbook(file, read_only=True, data_only=computed))

    with reading(".xlsx workbook"):
        data = _in_usual_namespaces(data)
        with opened(computed=False) as book:
            sheets = _sheets_with_numbers(book)
        if len(sheets) != 1:
            raise InputError(
                f"expected one sheet with numbers, got {shown(list(sheets)) if sheets else 'none'}"
                "; save the table in a workbook of its own"
            )
        ((title, rows),) = sheets.items()
        if any(_is_formula(value) for row in rows for value in row):
            with opened(computed=True) as book:
                _put_in_results(rows, book[title])
    used = sorted({place for row in rows for place, value in enumerate(row) if value is not None})
    check_size(len(rows), len(rows) * len(used))
    lines = ("\t".join(_as_cell(row[place]) for place in used if place < len(row)) for row in rows)
    return as_text("\n".join(lines).encode("utf-8-sig", errors="replace"))


def _in_usual_namespaces(data: bytes) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source:
        if not any(strict in source.read("xl/workbook.xml") for strict in _USUAL_NAMESPACES):
            return data
        with zipfile.ZipFile(buffer, "w") as target:
            for name in set(source.namelist()):
                content = source.read(name)
                for strict, usual in _USUAL_NAMESPACES.items():
                    content = content.replace(strict, usual)
                target.writestr(name, content)
    return buffer.getvalue()


def _sheets_with_numbers(book: Any) -> dict[str, _Rows]:
    sheets, row_count, entries, characters = {}, 0, 0, 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare too small a sheet
        rows = []
        for row in sheet.iter_rows(values_only=True):
            row_count, entries = row_count + 1, entries + len(row)
            # A workbook stores a text once, however many cells show it.
            characters += sum(len(value) for value in row if isinstance(value, str))
            check_size(row_count, entries)
            check_unpacked_size(characters)
            rows.append(list(row))
        if any(_is_formula(v) or cells.is_number(str(v)) for row in rows for v in row):
            sheets[sheet.title] = rows
    return sheets


def _is_formula(value: Any) -> bool:
    # Array formulas are objects that name the range which they fill.
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")


def _put_in_results(rows: _Rows, sheet: Any) -> None:
    sheet.reset_dimensions()
    for row, computed in zip(rows, sheet.iter_rows(), strict=True):
        for place, cell in enumerate(computed):
            if _is_formula(row[place]) and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"the formula in {cell.coordinate} has no stored result; open the workbook in "
                    "a spreadsheet program, and save it"
                )
            row[place] = cell.value


def _as_cell(value: Any) -> str:
    text = "" if value is None else " ".join(str(value).replace('"', "").split())
    # Quotes keep a # within a cell from starting a comment.
    return f'"{text}"' if "#" in text[1:] and not cells.COMMENT.match(text) else text
