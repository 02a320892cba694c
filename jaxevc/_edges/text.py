"""Keeping users' text from acting as anything but text."""

import csv
import io
import shlex
from collections.abc import Mapping


def printable(text: str) -> str:
    """With control characters spelled out, so that they cannot drive a terminal or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shortened(text: str, most: int) -> str:
    """Printable, and cut in the middle, since names often differ only at the end."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}...{text[most // 2 - most + 3 :]}"


def as_settings(values: Mapping[str, object]) -> str:
    """As they must be typed in a shell."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(f"{k}={v}" for k, v in values.items())
    return shlex.quote(line.getvalue())
