"""The rows of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from ..._base.notices import listing, notify, option
from .cells import Record
from .options import Options, check_bytes
from .sheet import Sheet, collect

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet


def read_workbook(data: bytes, options: Options) -> Sheet:
    try:
        import openpyxl
    except ImportError:
        raise ValueError("Reading xlsx needs openpyxl. Install it: pip install openpyxl") from None

    def opened(values_only: bool) -> "Workbook":
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
        return book

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_bytes(sum(part.file_size for part in archive.infolist()))
        book = opened(values_only=True)
        sheet = _choose_sheet(book.worksheets, options.sheet)
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        if any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts):
            _check_formulas(sheet, opened(values_only=False)[sheet.title])
        epoch = np.datetime64(book.epoch, "D")
        return collect(_rows(sheet), [], options.header, None)._replace(epoch=epoch)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, TypeError, IndexError) as error:
        raise ValueError(
            f"The file is damaged or is not an xlsx workbook ({error}). Open it in a spreadsheet "
            "program, and save it as .xlsx or CSV."
        ) from None


def _rows(sheet: "Worksheet") -> Iterator[Record]:
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = list(map(_cell_text, values))
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _check_formulas(values: "Worksheet", formulas: "Worksheet") -> None:
    for saved_row, written_row in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        for saved, written in zip(saved_row, written_row, strict=False):
            # A formula that gave empty text has a type, and is a real gap.
            if written.data_type == "f" and saved.value is None and saved.data_type == "n":
                raise ValueError(
                    f"Cell {written.coordinate} holds a formula with no saved value. Open the "
                    "workbook in a spreadsheet program and save it, so that it is calculated."
                )


def _choose_sheet(sheets: list["Worksheet"], name: str | None) -> "Worksheet":
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles:
            raise ValueError(f"There is no sheet {name!r}; the workbook has {listing(titles, 12)}.")
        return sheets[titles.index(name)]

    def has_numbers(sheet: "Worksheet") -> bool:
        rows = sheet.iter_rows(max_row=100, values_only=True)
        return (
            sum(len(row) > 1 and any(isinstance(x, int | float) for x in row) for row in rows) > 4
        )

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    chosen = next(filter(has_numbers, visible), None) or max(visible, key=_count_of_numbers)
    if len(sheets) > 1:
        notify(f"Read sheet {chosen.title!r} of {listing(titles)}; choose with {option('sheet')}.")
    return chosen


def _count_of_numbers(sheet: "Worksheet") -> int:
    rows = sheet.iter_rows(max_row=100, values_only=True)
    return sum(isinstance(value, int | float) for row in rows for value in row)


def _cell_text(value: object) -> str:
    if isinstance(value, float) and np.isfinite(value):
        if value.is_integer():
            return str(int(value))
        # With no decimal mark, so that it reads the same beside text cells of either convention.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value)
