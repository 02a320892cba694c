"""Writing results: whole or not at all, and never over the input."""

import csv
import errno
import io
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal

import numpy as np

from .._base.notices import printable
from .setup import UNFINISHED

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from polars import DataFrame
    from xarray import Dataset


_IMAGE_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")


def check_destinations(
    sources: Sequence[str | None],
    tables: Sequence[str | None],
    images: Sequence[str | None],
    others: Sequence[str | None] = (),
) -> None:
    """Refuse now what could not be written after the work is done."""
    for image in filter(None, images):
        if Path(image).suffix[1:].lower() not in _IMAGE_FORMATS:
            raise ValueError(f"Cannot draw {image}: end its name in .png, .pdf or .svg.")
    for table in filter(None, tables):
        if Path(table).suffix.lower() in (".xlsx", ".xls", ".parquet", ".npy", ".nc"):
            raise ValueError(
                f"The table is written as CSV, so {table} is a misleading name; use .csv."
            )
    paths = [Path(name) for name in (*tables, *images, *others) if name is not None and name != "-"]
    if len({path.resolve() for path in paths}) < len(paths) or list(tables).count("-") > 1:
        raise ValueError("Two outputs have the same name; give them different ones.")
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file to write.")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"The folder of {path} does not exist; create it first.")
        if any(_is_source(path, source) for source in filter(None, sources)):
            raise ValueError(
                f"{path} is the input, which is never overwritten; choose another name."
            )


def _is_source(path: Path, source: str) -> bool:
    try:
        status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        return stat.S_ISREG(status.st_mode) and os.path.samestat(status, path.stat())
    except OSError:
        return False


def write_table(destination: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """CSV in UTF-8, with numbers to full precision.

    A user's name enters the header only behind a prefix or through `as_cell`, so no cell can start
    a formula.
    """

    def write(file: IO[str]) -> None:
        quoting: Literal[0, 1] = csv.QUOTE_ALL if _needs_quotes(header) else csv.QUOTE_MINIMAL
        csv.writer(file, lineterminator="\n", quoting=quoting).writerow(map(printable, header))
        csv.writer(file, lineterminator="\n").writerows(rows)

    if destination == "-":
        write(sys.stdout)
        return
    with _atomically(destination) as raw, io.TextIOWrapper(raw, "utf-8", newline="") as file:
        write(file)


def write_frames(destination: str, frames: Iterable["DataFrame"], texts: Sequence[str]) -> None:
    """One CSV from many pieces, whose cells of text are among `texts`."""
    style: Literal["non_numeric", "necessary"] = (
        "non_numeric" if _needs_quotes(texts) else "necessary"
    )
    pieces = (
        frame.write_csv(include_header=i == 0, quote_style=style) for i, frame in enumerate(frames)
    )
    if destination == "-":
        sys.stdout.writelines(pieces)
        return
    with _atomically(destination) as file:
        file.writelines(piece.encode() for piece in pieces)


def as_cell(text: str) -> str:
    """A user's text, behind an apostrophe if a spreadsheet would take it for a formula."""
    text = re.sub(r"(?<=;)(?=\s*[=+@-])", "'", printable(text))
    is_formula = text.lstrip().startswith(tuple("=+-@")) and not re.fullmatch(r"[+-][\d.]+", text)
    return f"'{text}" if is_formula else text


def _needs_quotes(texts: Sequence[str]) -> bool:
    # Semicolons are quoted too: some spreadsheets would split there and find a formula.
    return any(mark in text for text in texts for mark in ";=")


def rows_of(matrix: np.ndarray) -> Iterator[list[float]]:
    for start in range(0, len(matrix), 4096):
        yield from matrix[start : start + 4096].tolist()


def write_figure(destination: str, figure: "Figure") -> None:
    with _atomically(destination) as file:
        figure.savefig(file, format=Path(destination).suffix[1:].lower(), dpi=130)


def write_netcdf(destination: str, dataset: "Dataset") -> None:
    if destination == "-" or (os.path.exists(destination) and not os.path.isfile(destination)):
        raise ValueError("netCDF cannot be written to a pipe or a device; name a file.")
    with _in_place_of(destination) as temporary:
        try:
            dataset.to_netcdf(temporary)
        except (RuntimeError, OSError) as error:
            # The library blames permissions for a full disk. A write of our own gets the reason.
            with open(temporary, "ab") as file:
                file.write(bytes(2**20))
            raise OSError(errno.EIO, str(error)) from None


@contextmanager
def _atomically(destination: str) -> Iterator[IO[bytes]]:
    if os.path.exists(destination) and not os.path.isfile(destination):
        with open(destination, "wb") as file:  # a pipe or a device, which must not be replaced
            yield file
    else:
        with _in_place_of(destination) as temporary, open(temporary, "xb") as file:
            yield file


@contextmanager
def _in_place_of(destination: str) -> Iterator[Path]:
    path = Path(destination).resolve()
    temporary = path.with_name(f".{secrets.token_hex(6)}.part")
    UNFINISHED.add(temporary)
    try:
        yield temporary
        if path.exists():
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, destination) from None
    finally:
        temporary.unlink(missing_ok=True)
        UNFINISHED.remove(temporary)
