import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, cast, get_args

from oncecache._errors import invalid, over_limit
from oncecache._units import Duration, Size, parse_duration_ms, parse_size_bytes

DiskMode = Literal["organic", "pinned", "bypass"]

_MAX_WORKLOAD_BYTES = 256


@dataclass(frozen=True, kw_only=True)
class DiskOptions:
    """The disk tier. Each option beats its variable, and both are clamped to the coordinator's policy.

    Attributes:
        dir: The folder that holds the pools of this machine. Default: `ONCECACHE_DIR`.
        max_bytes: Default: `ONCECACHE_DISK_MAX_BYTES`, else "50GB".
        mode: Default: `ONCECACHE_DISK_MODE`, else the policy's.
        pool_id: The pool to adopt, as `oncecache stage` printed it. Default: `ONCECACHE_POOL_ID`.
    """

    dir: str | os.PathLike[str] | None = None
    max_bytes: Size | None = None
    mode: DiskMode | None = None
    pool_id: str | None = None


@dataclass(frozen=True, kw_only=True)
class DatasetOptions:
    """How datasets are read.

    Attributes:
        memory_max_bytes: The memory tier.
        manifest_ttl: How long a manifest is trusted. Default: `ONCECACHE_MANIFEST_TTL`, else the policy's.
        workload: Selects a workload's policy within the namespace's project. Default: `ONCECACHE_WORKLOAD`.
    """

    memory_max_bytes: Size = "256MB"
    manifest_ttl: Duration | None = None
    workload: str | None = None


@dataclass(frozen=True)
class DiskSettings:
    root: Path
    max_bytes: int
    mode: DiskMode | None
    pool_id: str


@dataclass(frozen=True)
class DatasetSettings:
    """What the caller asks for, before the policy has its say."""

    disk: DiskSettings | None
    memory_max_bytes: int
    manifest_ttl_ms: int | None
    workload: str


def _either(name: str, option: object, variable: str) -> tuple[str, Any]:
    """An option, else its variable, with the name that an error should give. An empty variable counts as unset."""
    return (variable, os.environ[variable]) if option is None and os.environ.get(variable) else (name, option)


def _text(name: str, given: object) -> str:
    if given is not None and not isinstance(given, str):
        raise invalid(name, f"must be a str: got {type(given).__name__}")
    return given or ""


def _disk_settings(disk: DiskOptions | Literal[False] | None) -> DiskSettings | None:
    if disk is False or (disk is None and (not os.environ.get("ONCECACHE_DIR") or sys.platform == "win32")):
        return None
    if disk is not None and not isinstance(disk, DiskOptions):
        raise invalid("disk", f"must be a oncecache.DiskOptions or False: got {type(disk).__name__}")
    if sys.platform == "win32":
        raise invalid("disk", "needs Linux or macOS")
    disk = disk or DiskOptions()
    name, folder = _either("disk.dir", disk.dir, "ONCECACHE_DIR")
    folder = _text(name, os.fspath(folder) if isinstance(folder, os.PathLike) else folder)
    if not folder or "\0" in folder:
        raise invalid("disk", "needs a folder: give its dir, or set ONCECACHE_DIR")
    size_name, size = _either("disk.max_bytes", disk.max_bytes, "ONCECACHE_DISK_MAX_BYTES")
    mode_name, mode = _either("disk.mode", disk.mode, "ONCECACHE_DISK_MODE")
    if mode is not None and mode not in get_args(DiskMode):
        raise invalid(mode_name, f'must be "organic", "pinned" or "bypass": got {mode!r}')
    return DiskSettings(
        root=Path(os.path.abspath(folder)),
        max_bytes=parse_size_bytes(size_name, "50GB" if size is None else size),
        mode=cast("DiskMode | None", mode),
        pool_id=_text(*_either("disk.pool_id", disk.pool_id, "ONCECACHE_POOL_ID")).strip(),
    )


def dataset_settings(disk: DiskOptions | Literal[False] | None, datasets: DatasetOptions | None) -> DatasetSettings:
    if datasets is not None and not isinstance(datasets, DatasetOptions):
        raise invalid("datasets", f"must be a oncecache.DatasetOptions: got {type(datasets).__name__}")
    datasets = datasets or DatasetOptions()
    ttl_name, ttl = _either("datasets.manifest_ttl", datasets.manifest_ttl, "ONCECACHE_MANIFEST_TTL")
    workload_name, workload = _either("datasets.workload", datasets.workload, "ONCECACHE_WORKLOAD")
    workload = _text(workload_name, workload)
    try:
        size_bytes = len(workload.encode())
    except UnicodeEncodeError:
        raise invalid(workload_name, "holds a lone surrogate") from None
    if size_bytes > _MAX_WORKLOAD_BYTES:
        raise over_limit(workload_name, size_bytes, _MAX_WORKLOAD_BYTES)
    return DatasetSettings(
        disk=_disk_settings(disk),
        memory_max_bytes=parse_size_bytes("datasets.memory_max_bytes", datasets.memory_max_bytes),
        manifest_ttl_ms=None if ttl is None else parse_duration_ms(ttl_name, ttl),
        workload=workload,
    )
