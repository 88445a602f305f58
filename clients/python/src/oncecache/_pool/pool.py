import contextlib
import os
import secrets
import shutil
import stat
import time
from pathlib import Path
from typing import Literal

from oncecache._pool import layout
from oncecache._pool.locks import take_lock
from oncecache._pool.wipe import wipe

_OFFER_PATIENCE_SECONDS = 5
_PARTS = (layout.DESCRIPTION, layout.HOLD_LOCK, layout.OWNER_LOCK, layout.USAGE, layout.CHUNKS, layout.DATASETS)


def _make_namespace_folder(folder: Path) -> None:
    folder.parent.mkdir(layout.FOLDER_MODE, parents=True, exist_ok=True)
    with contextlib.suppress(FileExistsError):
        folder.mkdir(layout.FOLDER_MODE)
        # In a folder that users share, the first of them must not shut the others out of the namespace.
        if (mode := folder.parent.stat().st_mode) & stat.S_ISVTX:
            folder.chmod(stat.S_IMODE(mode))
    if not layout.is_trusted(folder):
        raise OSError(f"{folder} is a link, or belongs to another user")


def _link_in(folder: Path) -> Path | None:
    """An owner erases whatever it does not know in these folders, so none of them may lead elsewhere."""
    return next(filter(os.path.islink, (folder, folder / layout.CHUNKS, folder / layout.DATASETS)), None)


class Pool:
    """A pool's folder and the locks on it. They are bare descriptors, so that a forked child finalises nothing."""

    def __init__(self, folder: Path, description: layout.Description) -> None:
        self.folder = folder
        self.id = folder.name
        self.description = description
        self._locks: dict[str, int] = {}

    @classmethod
    def create(cls, root: Path, description: layout.Description) -> "Pool":
        pool = cls(layout.namespace_folder(root, description.namespace) / secrets.token_hex(16), description)
        try:
            pool._build()
        except OSError:
            shutil.rmtree(pool.folder, ignore_errors=True)
            pool.leave()
            raise
        return pool

    @classmethod
    def open(cls, root: Path, namespace: str | None, pool_id: str) -> "Pool | Literal['unknown', 'busy']":
        """Becomes the owner of an existing pool. Its offer stands until `accept`."""
        # The id is compared with names and never joined to a path, so it may be any text.
        folder = next((found for found in layout.pool_folders(root, namespace) if found.name == pool_id), None)
        if folder is None or not layout.is_own(folder) or _link_in(folder):
            return "unknown"
        pool = cls(folder, layout.Description("", ""))
        with contextlib.ExitStack() as undo, contextlib.suppress(FileNotFoundError):
            undo.callback(pool.leave)
            if not pool._lock(layout.HOLD_LOCK):
                return "unknown"
            patience_ends = time.monotonic() + _OFFER_PATIENCE_SECONDS
            while not pool._lock(layout.OWNER_LOCK):
                if not (folder / layout.OFFER).exists() or time.monotonic() > patience_ends:
                    return "busy"
                time.sleep(0.025)
            # Read under the locks: a scrub may have wiped the pool between our opening its lock and our taking it.
            description = layout.description_of(folder)
            if description is not None and namespace in (None, description.namespace):
                pool.description = description
                undo.pop_all()
                return pool
        return "unknown"

    def accept(self) -> None:
        """Lets the stager go."""
        (self.folder / layout.OFFER).unlink(missing_ok=True)

    def refuse_links(self) -> None:
        """Whoever may write in a folder above the pool, unless it is sticky, can put a link in the pool's place."""
        if link := _link_in(self.folder):
            raise OSError(f"{link} is a link")

    def repair(self) -> bool:
        """Puts back what something else removed, as a cleaner of old temporary files will. True: it had to."""
        if all((self.folder / name).exists() for name in _PARTS):
            return False
        self._build()
        return True

    def wipe(self) -> None:
        try:
            wipe(self.folder)
        finally:
            self.leave()

    def leave(self) -> None:
        """Lets go of the pool and leaves its files."""
        while self._locks:
            os.close(self._locks.popitem()[1])

    def _lock(self, name: str, *, create: bool = False) -> bool:
        path, held = self.folder / name, self._locks.get(name)
        # A lock on a file that is still there is kept: a forked child shares it, so it could not be taken again.
        if held is not None and os.fstat(held).st_nlink > 0:
            return True
        lock = take_lock(path, exclusive=name == layout.OWNER_LOCK, create=create)
        if lock is None:
            return False
        self._locks[name] = lock
        if held is not None:
            os.close(held)
        return True

    def _build(self) -> None:
        _make_namespace_folder(self.folder.parent)
        self.refuse_links()
        self.folder.mkdir(layout.FOLDER_MODE, exist_ok=True)
        if not (self._lock(layout.HOLD_LOCK, create=True) and self._lock(layout.OWNER_LOCK, create=True)):
            raise OSError(f"another process has locked {self.folder}")
        for name in (layout.CHUNKS, layout.DATASETS):
            (self.folder / name).mkdir(layout.FOLDER_MODE, exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW
        os.close(os.open(self.folder / layout.USAGE, flags, layout.FILE_MODE))
        draft = self.folder / (layout.DESCRIPTION + layout.DRAFT_SUFFIX)
        with open(os.open(draft, flags | os.O_TRUNC, layout.FILE_MODE), "wb") as file:
            file.write(self.description.encode())
            # Or a power cut could leave chunks in a folder that no scrub recognises.
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.folder / layout.DESCRIPTION)
