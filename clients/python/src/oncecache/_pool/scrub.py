import os
import time
from pathlib import Path

from oncecache._pool import layout
from oncecache._pool.locks import take_lock
from oncecache._pool.wipe import wipe

# Creating a pool takes milliseconds, so after this long its creator is dead.
_CREATION_SECONDS = 60
_FIRST_FILES = (layout.HOLD_LOCK, layout.OWNER_LOCK, layout.USAGE, layout.DESCRIPTION + layout.DRAFT_SUFFIX)


def _is_made_first(entry: Path) -> bool:
    if entry.name in (layout.CHUNKS, layout.DATASETS):
        return entry.is_dir() and not any(entry.iterdir())
    return entry.name in _FIRST_FILES


def _deciding_lock(folder: Path) -> str | None:
    """Names the lock whose being free shows that the pool is dead. None: leave the folder alone."""
    is_old = time.time() - folder.lstat().st_mtime >= _CREATION_SECONDS
    if layout.description_of(folder) is None:
        return layout.HOLD_LOCK if is_old and all(map(_is_made_first, folder.iterdir())) else None
    if (folder / layout.HOLD_LOCK).exists():
        return layout.HOLD_LOCK
    return layout.OWNER_LOCK if is_old else None


def scrub(folder: Path) -> None:
    """Wipes the folder if it is a pool of this user's that nobody holds."""
    try:
        name = _deciding_lock(folder) if layout.is_own(folder) else None
        lock = None if name is None else take_lock(folder / name, exclusive=True, create=name == layout.OWNER_LOCK)
    except FileNotFoundError:
        # Its owner, or another scrub, got there first.
        return
    if lock is not None:
        try:
            wipe(folder)
        finally:
            os.close(lock)
