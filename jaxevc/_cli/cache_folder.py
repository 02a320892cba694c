"""The folder of the command's compiled programs: private, bounded, and mended when damaged."""

import contextlib
import os
import re
import stat
from pathlib import Path

from .._base.notices import notify

MOST_CACHE_BYTES = 2**28

_DAMAGED_ENTRY = re.compile(r"Error reading persistent compilation cache entry for '([\w<>.-]+)'")


def mends_cache(message: str) -> bool:
    """Whether this warning was about the cache. A damaged entry is removed, and so written anew."""
    if (damaged := _DAMAGED_ENTRY.match(message)) and "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with contextlib.suppress(OSError, RuntimeError):
            for entry in _cache_path().glob(f"{damaged[1]}-*"):
                entry.unlink(missing_ok=True)
        return True
    return message.startswith("Error writing persistent compilation cache")


def _cache_path() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxevc"


def own_cache() -> Path | None:
    """The folder, cut down to size. Its entries are run as code, so only we may write there."""
    try:
        folder = _cache_path()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder.resolve()):
            notify(
                f"Other users can write to {folder}, so compiled programs are not kept there. "
                "Make it private, or set XDG_CACHE_HOME."
            )
            return None
        entries = [(entry.stat(), entry) for entry in folder.rglob("*") if entry.is_file()]
        total = 0
        for status, entry in sorted(entries, key=lambda x: -max(x[0].st_atime, x[0].st_mtime)):
            if (total := total + status.st_size) > MOST_CACHE_BYTES or not _is_ours(status):
                entry.unlink(missing_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _is_ours(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()


def _is_private(folder: Path) -> bool:
    if not hasattr(os, "getuid"):  # on Windows, the home folder's own permissions apply
        return True
    status = folder.stat()
    if not _is_ours(status) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return False
    # Whoever can write to a folder above could put another in its place, unless that is sticky.
    above = (parent.stat().st_mode for parent in folder.parents)
    return not any(mode & stat.S_IWOTH and not mode & stat.S_ISVTX for mode in above)
