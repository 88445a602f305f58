import contextlib
import os
from pathlib import Path

from oncecache._parallel import visit_all
from oncecache._pool.layout import CHUNKS, DATASETS, DESCRIPTION, HOLD_LOCK, OFFER, OWNER_LOCK

_PARALLEL_ERASURES = 8
_BLOCK_BYTES = 1024 * 1024
# Anything else goes at 0. A wipe that is interrupted must leave no dataset that lacks its chunks, and no data in a
# folder that a scrub does not recognise.
_ORDER = {DATASETS: -2, CHUNKS: -1, OFFER: 1, DESCRIPTION: 2, OWNER_LOCK: 3, HOLD_LOCK: 4}


def erase(path: Path) -> bool:
    """Overwrites a file with zeros and unlinks it; a link is only unlinked. False: it is still there."""
    with contextlib.suppress(OSError), open(os.open(path, os.O_WRONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "wb") as file:
        size_bytes = os.fstat(file.fileno()).st_size
        for done in range(0, size_bytes, _BLOCK_BYTES):
            file.write(bytes(min(_BLOCK_BYTES, size_bytes - done)))
        if size_bytes:
            # Or the unlink would discard the zeros while they are still only in the page cache.
            file.flush()
            getattr(os, "fdatasync", os.fsync)(file.fileno())
    try:
        path.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def erase_all(paths: list[Path]) -> int:
    """Returns how many are still there."""
    outcomes: list[bool] = []
    visit_all(paths, _PARALLEL_ERASURES, lambda path: outcomes.append(erase(path)))
    return outcomes.count(False)


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _erase_tree(path: Path) -> bool:
    if not _is_folder(path):
        return erase(path)
    try:
        entries = {entry: _is_folder(entry) for entry in path.iterdir()}
        erase_all([entry for entry, is_folder in entries.items() if not is_folder])
        for folder in filter(entries.get, entries):
            _erase_tree(folder)
        path.rmdir()
    except OSError:
        return not path.exists()
    return True


def wipe(folder: Path) -> None:
    """Erases a pool. The caller holds the lock that allows it. Raises OSError if data is left."""
    with contextlib.suppress(FileNotFoundError):
        left: list[str] = []
        for entry in sorted(folder.iterdir(), key=lambda entry: _ORDER.get(entry.name, 0)):
            if left and _ORDER.get(entry.name, 0) > 0:
                break
            if not _erase_tree(entry):
                left.append(entry.name)
        if left:
            raise OSError(f"cannot erase {', '.join(left)} in {folder}")
        folder.rmdir()
