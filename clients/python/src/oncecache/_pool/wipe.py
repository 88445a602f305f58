import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from oncecache._parallel import visit_all
from oncecache._pool.layout import CHUNKS, DATASETS, DESCRIPTION, HOLD_LOCK, OFFER, OWNER_LOCK

_PARALLEL_ERASURES = 8
_BLOCK_BYTES = 1024 * 1024
# Anything else goes at 0. A wipe that is interrupted must leave no dataset that lacks its chunks, and no data in a
# folder that a scrub does not recognise.
_ORDER = {DATASETS: -2, CHUNKS: -1, OFFER: 1, DESCRIPTION: 2, OWNER_LOCK: 3, HOLD_LOCK: 4}


def erase(path: Path | str, dir_fd: int | None = None) -> bool:
    """Overwrites a file with zeros and unlinks it; a link is only unlinked. False: it is still there."""
    flags = os.O_WRONLY | os.O_NOFOLLOW | os.O_NONBLOCK
    with contextlib.suppress(OSError), open(os.open(path, flags, dir_fd=dir_fd), "wb") as file:
        size_bytes = os.fstat(file.fileno()).st_size
        for done in range(0, size_bytes, _BLOCK_BYTES):
            file.write(bytes(min(_BLOCK_BYTES, size_bytes - done)))
        if size_bytes:
            # Or the unlink would discard the zeros while they are still only in the page cache.
            file.flush()
            getattr(os, "fdatasync", os.fsync)(file.fileno())
    try:
        os.unlink(path, dir_fd=dir_fd)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def erase_all(paths: Sequence[Path | str], dir_fd: int | None = None) -> int:
    """Returns how many are still there."""
    outcomes: list[bool] = []
    visit_all(paths, _PARALLEL_ERASURES, lambda path: outcomes.append(erase(path, dir_fd)))
    return outcomes.count(False)


@contextlib.contextmanager
def _opened(folder: Path | str, dir_fd: int | None = None) -> Iterator[int]:
    """A wipe can take minutes. It goes by descriptor, so that a link swapped in meanwhile leads it nowhere."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=dir_fd)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _entries(dir_fd: int) -> dict[str, bool]:
    """Whether each name is that of a real folder."""
    with os.scandir(dir_fd) as entries:
        return {entry.name: entry.is_dir(follow_symlinks=False) for entry in entries}


def _erase_folder(name: str, dir_fd: int) -> bool:
    try:
        with _opened(name, dir_fd) as inside:
            entries = _entries(inside)
            erase_all([entry for entry, is_folder in entries.items() if not is_folder], inside)
            for folder in filter(entries.get, entries):
                _erase_folder(folder, inside)
        os.rmdir(name, dir_fd=dir_fd)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def wipe(folder: Path) -> None:
    """Erases a pool. The caller holds the lock that allows it. Raises OSError if data is left."""
    with contextlib.suppress(FileNotFoundError), _opened(folder) as inside:
        left: list[str] = []
        entries = _entries(inside)
        for name in sorted(entries, key=lambda name: _ORDER.get(name, 0)):
            if left and _ORDER.get(name, 0) > 0:
                break
            if not (_erase_folder(name, inside) if entries[name] else erase(name, inside)):
                left.append(name)
        if left:
            raise OSError(f"cannot erase {', '.join(left)} in {folder}")
        folder.rmdir()
