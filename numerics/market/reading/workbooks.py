"""Spreadsheets' own files. Each sheet is written out as text, so that it is read as its CSV would be."""

import csv
import datetime
import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace

from qhawkes.numerics.common.extras import require
from qhawkes.numerics.common.tables import CsvText
from qhawkes.numerics.market.reading.options import ReadOptions
from qhawkes.numerics.market.reading.table import RawTable, text_table
from qhawkes.theory.errors import InputError


def is_zipped_workbook(data: bytes) -> bool:
    """Tell the files of Excel and LibreOffice from other zip archives."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.timedelta) and cell.days == 0:
        return str((datetime.datetime.min + cell).time())
    return " ".join(str(cell).splitlines())


def _sheets(data: bytes, name: str) -> dict[str, str]:
    """Return the text of each sheet that is not empty, a line for each of its rows."""
    require("market", only="python_calamine")
    from python_calamine import CalamineError, CalamineWorkbook

    texts = {}
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in workbook.sheet_names:
            if not workbook.get_sheet_by_name(sheet).height:
                continue
            text = io.StringIO()
            rows = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell_text, row) for row in rows)
            texts[sheet] = text.getvalue()
    except CalamineError as error:
        raise InputError(f"{name} is a workbook that is damaged or has a password: save it again, or as CSV") from error
    return texts


def sheet_tables(data: bytes, name: str, options: ReadOptions, notes: list[str]) -> Iterator[RawTable]:
    """Yield the sheets that hold data. If several do, each is named by its sheet, as a file is within a folder."""
    tables, left = {}, []
    for sheet, text in _sheets(data, name).items():
        try:
            table = text_table(CsvText(text, name), options)
        except InputError:
            left.append(sheet)
            continue
        if table.columns:
            tables[sheet] = table
        else:
            left.append(sheet)
    if not tables:
        raise InputError(f"no sheet of {name} holds {options.noun}: give rows with a time and prices")
    if left:
        notes.append(f"sheets of {name} with no {options.noun}: {', '.join(left)}")
    for sheet, table in tables.items():
        yield replace(table, name=f"{name}/{sheet}" if len(tables) > 1 else name, format="workbook")
