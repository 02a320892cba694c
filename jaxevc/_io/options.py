"""What the user may say about a file, and the limits on its size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

MAX_BYTES = 2**30
MAX_COLUMNS = 50_000
MAX_CELLS = 2**27
MONTH_ROWS = (
    "Each row of this file holds a month of days, side by side. That layout is not read. Get the "
    "data with one row for each day, or reshape them so."
)


@dataclass(frozen=True)
class Options:
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    date: Sequence[str | int] | None = None
    date_format: str | None = None
    by: str | int | None = None
    where: Mapping[str, object] | None = None
    time_axis: str | None = None

    @property
    def missing_numbers(self) -> np.ndarray:
        return (
            pl.Series(self.missing, dtype=pl.String)
            .cast(float, strict=False)
            .drop_nulls()
            .to_numpy()
        )


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"The file holds more than the limit of {MAX_BYTES / 2**30:g} GiB. Split it, or load "
            "it yourself and pass the array to jaxevc.block_maxima or jaxevc.fit."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"The table has {columns:,} columns and the limit is {MAX_COLUMNS:,}. Variables go in "
            "columns and observations in rows; transpose the table, or keep fewer columns."
        )
    check_cells(rows * columns)


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"The table has more than the limit of {MAX_CELLS:,} cells. Split it.")
