"""The names that the format fixes, and how to tell a pool from any other folder."""

import hashlib
import json
import os
import re
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HOLD_LOCK = "hold.lock"
OWNER_LOCK = "owner.lock"
DESCRIPTION = "pool.json"
USAGE = "usage"
OFFER = "offer"
CHUNKS = "chunks"
DATASETS = "datasets"
DRAFT_SUFFIX = ".tmp"
FOLDER_MODE = 0o700
FILE_MODE = 0o600

_FORMAT = {"format": "oncecache-pool", "version": 1}
_POOL_ID = re.compile(r"[0-9a-f]{32}")
_LONGEST_FOLDER_NAME = 200
_SMALL_FILE_BYTES = 65_536


@dataclass(frozen=True)
class Description:
    namespace: str
    shred_mark: str
    policy: Any = None
    """A CachePolicy in protobuf JSON."""

    def encode(self) -> bytes:
        policy = {} if self.policy is None else {"policy": self.policy}
        return json.dumps({**_FORMAT, "namespace": self.namespace, "shredMark": self.shred_mark, **policy}).encode()


def description_of(folder: Path) -> Description | None:
    """None unless the folder is a pool in this version of the format."""
    try:
        fields = json.loads(small_file(folder / DESCRIPTION))
        namespace, shred_mark = fields["namespace"], fields["shredMark"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    ours = all(fields.get(name) == value for name, value in _FORMAT.items())
    if ours and isinstance(namespace, str) and isinstance(shred_mark, str):
        return Description(namespace, shred_mark, fields.get("policy"))
    return None


def small_file(path: Path) -> bytes:
    """Empty unless it is a short regular file. The folder may be anybody's, and a named pipe would never end."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
            return file.read(_SMALL_FILE_BYTES) if stat.S_ISREG(os.fstat(file.fileno()).st_mode) else b""
    except OSError:
        return b""


def sha256_hex(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def namespace_folder(root: Path, namespace: str) -> Path:
    name = re.sub(rb"^\.|[^A-Za-z0-9_.-]", lambda byte: b"%%%02X" % byte[0][0], namespace.encode()).decode()
    return root / (f"%%{sha256_hex(namespace.encode())}" if len(name) > _LONGEST_FOLDER_NAME else name)


def pool_folders(root: Path, namespace: str | None = None) -> list[Path]:
    """Every real folder that is named like a pool, in one namespace or in all."""
    parents = _folders_in(root) if namespace is None else [namespace_folder(root, namespace)]
    return [folder for parent in parents for folder in _folders_in(parent) if _POOL_ID.fullmatch(folder.name)]


def _folders_in(parent: Path) -> list[Path]:
    try:
        with os.scandir(parent) as entries:
            return [Path(entry.path) for entry in entries if entry.is_dir(follow_symlinks=False)]
    except OSError:
        return []


def _owner_of_real_folder(folder: Path) -> int | None:
    try:
        status = folder.lstat()
    except OSError:
        return None
    return status.st_uid if stat.S_ISDIR(status.st_mode) else None


def is_trusted(parent: Path) -> bool:
    """The owner of a namespace's folder can swap a pool for a link, and a wipe would erase wherever that points."""
    owner = _owner_of_real_folder(parent)
    return owner is not None and owner in (os.geteuid(), 0, parent.parent.stat().st_uid)


def is_own(folder: Path) -> bool:
    return _owner_of_real_folder(folder) == os.geteuid() and is_trusted(folder.parent)
