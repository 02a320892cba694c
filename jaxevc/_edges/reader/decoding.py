"""From bytes to lines of text."""

import codecs

from ..._base.notices import notify, option

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode_lines(data: bytes, encoding: str | None) -> list[str]:
    text = _decode(data, encoding).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(
            "This is not a text table, xlsx, Parquet or npy file. Save it as one of those, or "
            f"name its encoding with {option('encoding')}."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"The file is not valid {encoding} at byte {error.start:,}. Name its encoding with "
                f"{option('encoding')}."
            ) from None
    # Code pages agree on digits, so a wrong guess can garble names but not numbers.
    if b"\0" not in data:
        notify(
            "The file is not UTF-8, and was read as Windows-1252. If names look wrong, set "
            f"{option('encoding')}."
        )
    return data.decode("cp1252", errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 10:
            return encoding
    return None
