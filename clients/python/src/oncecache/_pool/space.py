import math
import os
import shutil
import time
from collections.abc import Iterable
from pathlib import Path

from oncecache._pool import layout

_NODE_SHARE = 0.8
_FULL_SHARE = 0.9
_MAX_SPARE_BYTES = 64 * 1024 * 1024
# Network file systems report the size of a transfer, which can be far more than a small file takes.
_MAX_BLOCK_BYTES = 4096
# A pool at the node's limit asks again this often, not for every chunk.
_REFUSAL_SECONDS = 1


def _claim_of(folder: Path) -> int:
    try:
        return max(0, int(layout.small_file(folder / layout.USAGE)))
    except ValueError:
        return 0


class NodeSpace:
    """One pool's share of its node."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._claimed_bytes = 0
        self._refused_at = -math.inf

    def headroom_bytes(self) -> int:
        """What can still be written before the file system is 90% full, as `df` counts."""
        _, used, free = shutil.disk_usage(self._folder)
        return max(0, int(_FULL_SHARE * (used + free)) - used)

    def footprint_bytes(self, sizes: Iterable[int]) -> int:
        """What files of these sizes take of the file system, which is a whole number of blocks each."""
        block_bytes = min(os.statvfs(self._folder).f_frsize, _MAX_BLOCK_BYTES) or 1
        return sum(-(-size_bytes // block_bytes) for size_bytes in sizes) * block_bytes

    def claim(self, wanted_bytes: int, max_node_bytes: int) -> int:
        """Tries to claim `wanted_bytes` in all. Returns what the pool may hold now, which may be more or less."""
        if wanted_bytes <= self._claimed_bytes:
            return self._claimed_bytes
        asked_bytes = wanted_bytes + min(_MAX_SPARE_BYTES, wanted_bytes // 16)
        # Written before the others are read. If both of two pools read first, each would see room that the other takes.
        self._publish(asked_bytes)
        _, used, free = shutil.disk_usage(self._folder)
        others = (other for other in layout.pool_folders(self._folder.parents[1]) if other != self._folder)
        left_bytes = min(max_node_bytes, int(_NODE_SHARE * (used + free))) - sum(map(_claim_of, others))
        self.settle(max(self._claimed_bytes, min(asked_bytes, left_bytes)))
        if self._claimed_bytes < wanted_bytes:
            self._refused_at = time.monotonic()
        return self._claimed_bytes

    def claim_cheaply(self, wanted_bytes: int, max_node_bytes: int) -> int:
        """As `claim`, for a caller that can do without."""
        just_refused = time.monotonic() - self._refused_at < _REFUSAL_SECONDS
        return self._claimed_bytes if just_refused else self.claim(wanted_bytes, max_node_bytes)

    def settle(self, held_bytes: int) -> None:
        """Sets the claim to what the pool really holds."""
        self._claimed_bytes, self._refused_at = held_bytes, -math.inf
        self._publish(held_bytes)

    def _publish(self, claim_bytes: int) -> None:
        with open(os.open(self._folder / layout.USAGE, os.O_RDWR | os.O_NOFOLLOW), "r+b") as file:
            file.write(b"%-20d" % claim_bytes)
