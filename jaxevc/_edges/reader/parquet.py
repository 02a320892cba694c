"""Parquet files, with the zones and the pandas periods that Polars alone cannot open."""

import base64
import io
import json
import re
import struct
from datetime import timedelta

import numpy as np
import polars as pl

from .options import check_shape

_TIMESTAMP = 10  # among Arrow's types
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_WEEKDAYS = "SUN MON TUE WED THU FRI SAT".split()  # noqa: SIM905
_UNITS = {"M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}


def read_parquet(data: bytes) -> tuple[list[str], list[pl.Series]]:
    stored = re.search(rb"ARROW:schema.{1,6}?(/////[A-Za-z0-9+/]+)", data[-(2**22) :], re.DOTALL)
    schema = base64.b64decode(stored[1][: len(stored[1]) // 4 * 4]) if stored else b""
    zones = {}
    if re.search(rb"\x06\0\0\0[+-]\d\d:(15|30|45)\0", schema) or b"pandas.period" in schema:
        # Without Arrow's schema, Polars sees plain counts, and times in UTC.
        data, zones = (
            b"ARROW:hidden".join(data.rsplit(b"ARROW:schema", 1)),
            _zones(schema[8:] + bytes(4)),
        )
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        check_shape(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(
            f"The Parquet file is damaged, or holds a type that cannot be read "
            f"({str(error).splitlines()[0]}). Write it again, with plain numbers and local times."
        ) from None
    described = json.loads(pl.read_parquet_metadata(io.BytesIO(data)).get("pandas", "{}"))
    kinds = {x["field_name"]: x["numpy_type"] for x in described.get("columns", [])}
    return frame.columns, [
        _local(x, zones[x.name]) if x.name in zones else _without_periods(x, kinds.get(x.name, ""))
        for x in frame.get_columns()
    ]


def _zones(message: bytes) -> dict[str, str]:
    """Each column's time zone, from Arrow's schema, which is a FlatBuffers message."""

    def number(kind: str, place: int) -> int:
        return struct.unpack_from(f"<{kind}", message, place)[0]

    def field(table: int, slot: int) -> int:
        slots = table - number("i", table)
        offset = number("H", slots + 4 + 2 * slot) if 4 + 2 * slot < number("H", slots) else 0
        return offset and table + offset

    def target(place: int) -> int:
        return place + number("I", place)

    def text(place: int) -> str:
        return message[target(place) + 4 :][: number("I", target(place))].decode()

    listed = target(field(target(field(target(0), 2)), 1))
    columns = [target(listed + 4 + 4 * i) for i in range(number("I", listed))]
    timed = [x for x in columns if number("B", field(x, 2)) == _TIMESTAMP]
    return {text(field(x, 0)): text(zone) for x in timed if (zone := field(target(field(x, 3)), 1))}


def _local(column: pl.Series, zone: str) -> pl.Series:
    if not (fixed := re.fullmatch(r"([+-])(\d\d):(\d\d)", zone)):
        return column.alias("").dt.convert_time_zone(zone)
    offset = int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
    return column.alias("").dt.replace_time_zone(None) + offset


def _without_periods(column: pl.Series, kind: str) -> pl.Series:
    """pandas stores a period as a count of its unit from 1970, and the unit beside the table."""
    if not (match := re.fullmatch(r"period\[\d*([A-Za-z]+)(?:-([A-Z]{3}))?\]", kind)):
        return column
    counts, (unit, end) = column.alias("").to_physical().to_numpy().astype(float), match.groups()
    if unit in ("Y", "A", "Q"):
        counts, unit = counts * (3 if unit == "Q" else 12) + _MONTHS.index(end or "DEC") - 11, "M"
    elif unit == "W":
        counts, unit = 7 * counts - 10 + _WEEKDAYS.index(end or "SUN"), "D"
    elif unit == "B":  # day 0 is a Thursday
        counts, unit = counts + 2 * ((counts + 3) // 5), "D"
    if unit not in _UNITS:
        raise ValueError(f"Periods of the kind {kind} are not read. Store them as timestamps.")
    starts = np.datetime64("1970") + counts.astype(f"timedelta64[{_UNITS[unit]}]")
    return pl.Series(
        starts.astype("datetime64[D]" if unit in "MD" else "datetime64[s]").astype(str)
    )
