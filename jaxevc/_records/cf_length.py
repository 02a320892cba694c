"""Whether a classic netCDF file is whole. The library reads what is cut off as zeros."""

import math
import os
from typing import IO

_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))  # by the number of a type


def check_length(file: IO[bytes], name: str) -> None:
    """Any other kind of file passes."""
    size, _, magic = file.seek(0, os.SEEK_END), file.seek(0), file.read(4)
    if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return
    try:
        is_whole = size >= _stated_length(file, magic[3])
    except (EOFError, LookupError, OverflowError, OSError):
        is_whole = False
    if not is_whole:
        raise ValueError(
            f"{name} is shorter than its header says: it was cut short at {size:,} bytes. "
            "Download or copy it again."
        )


def _stated_length(file: IO[bytes], version: int) -> int:
    """Where the last value ends."""
    wide = 8 if version == 5 else 4

    def number(width: int = wide) -> int:
        if len(data := file.read(width)) < width:
            raise EOFError
        return int.from_bytes(data)

    def skip(size: int) -> None:
        file.seek(size + -size % 4, os.SEEK_CUR)

    def entries() -> range:
        skip(4)  # the tag of the list
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip(number())
            skip(_SIZES[number(4)] * number())

    records, lengths = number(), []
    for _ in entries():
        skip(number())
        lengths.append(number())
    skip_attributes()
    ends, in_records = [0], []
    for _ in entries():
        skip(number())
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size, _ = _SIZES[number(4)] * math.prod(filter(None, shape)), number()
        start = number(4 if version == 1 else 8)
        if 0 in shape:  # along the unlimited dimension
            in_records.append((start, size))
        else:
            ends.append(start + size)
    stride = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
    if 0 < records < 256**wide - 1:  # the largest number means that the count was left open
        ends += [start + size + (records - 1) * stride for start, size in in_records]
    return max(ends)
