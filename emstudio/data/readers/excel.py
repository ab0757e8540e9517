"""Excel's workbooks. A sheet is read as if it had been saved as text, with every digit."""

import csv
import datetime
import io
import re
import zipfile
from functools import partial
from typing import Any

from emstudio.data.readers.opened import Opened, Part
from emstudio.data.readers.text_table import table_in
from emstudio.data.table import Table

#: The reader takes about this many bytes for each cell of a sheet's rectangle, empty or not.
CELL = 40
FILLED_ROW = re.compile(rb'row r="(\d+)"[^>/]*>')
FAR_COLUMN = re.compile(rb'c r="([A-Z]{2,})\d+"[^>/]*>')


def read(file: Opened) -> list[Part]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    _check_size(file)
    stream = file.closing.enter_context(file.path.open("rb"))
    book, parts = CalamineWorkbook.from_filelike(stream), []
    for about in (s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet):
        sheet = book.get_sheet_by_name(about.name)
        file.tick(0.3)
        shape = sheet.height, sheet.width
        parts.append(Part(about.name, shape, 8, partial(_table, file, sheet), sheet=True))
    return parts


def _check_size(file: Opened) -> None:
    """The reader ends the whole process if one far cell makes it run out of memory."""
    with zipfile.ZipFile(file.path) as archive:
        file.require(sum(member.file_size for member in archive.infolist()))
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            content = archive.read(name)
            rows = max(map(int, FILLED_ROW.findall(content)), default=1)
            letters = max(set(FAR_COLUMN.findall(content)), key=lambda c: (len(c), c), default=b"Z")
            columns = sum((letter - 64) * 26**n for n, letter in enumerate(letters[::-1]))
            file.require(rows * max(columns - 25, 1) * CELL)
            file.tick(0.1)


def _table(file: Opened, sheet: Any) -> Table:
    """Empty rows stay, so that lines are numbered as in the sheet."""
    rows, text = sheet.to_python(skip_empty_area=False), io.StringIO()
    left = sheet.start[1] if sheet.start else 0
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        map(_cell, row[left:]) for row in rows
    )
    fractions = any(type(cell) is float and cell % 1 for row in rows[:1000] for cell in row)
    return table_in(text.getvalue(), file, "\t", "." if fractions else None)


def _cell(value: Any) -> Any:
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(value.split()) if isinstance(value, str) else value
