"""Files that end in the CRC32 of their data."""

import os
import secrets
import zlib
from pathlib import Path

from oncecache._pool.layout import DRAFT_SUFFIX, FILE_MODE
from oncecache._pool.wipe import erase

TRAILER_BYTES = 4


def _trailer(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(TRAILER_BYTES, "little")


def read_sealed(path: Path, size_bytes: int | None = None) -> bytes | None:
    """None: the file is missing, unreadable, damaged, or has another size."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
            found_bytes = os.fstat(file.fileno()).st_size - TRAILER_BYTES
            if found_bytes < 0 or size_bytes not in (None, found_bytes):
                return None
            data = file.read(found_bytes)
            return data if file.read(TRAILER_BYTES) == _trailer(data) else None
    except OSError:
        return None


def draft_name(path: Path) -> Path:
    """A name beside `path` that nobody else uses, and that an adopter erases."""
    return path.with_name(f"{path.name}.{secrets.token_hex(6)}{DRAFT_SUFFIX}")


def write_draft(path: Path, data: bytes) -> Path:
    """Returns the file to rename to `path`."""
    draft = draft_name(path)
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, FILE_MODE), "wb") as file:
            file.write(data)
            file.write(_trailer(data))
    except BaseException:
        erase(draft)
        raise
    return draft
