import contextlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from oncecache._pool.layout import CHUNKS
from oncecache._pool.pool import Pool
from oncecache._pool.records import Chunk
from oncecache._pool.sealed import TRAILER_BYTES, draft_name, read_sealed, write_draft
from oncecache._pool.space import NodeSpace
from oncecache._pool.wipe import erase_all

_MAX_CHUNKS = 2_000_000
# Without a cap, a chunk that was hot yesterday would outstay every chunk that is warm today.
_MAX_ROUNDS = 8


class WipedError(OSError):
    """The pool takes no more changes."""


@dataclass(slots=True)
class _Slot:
    """A chunk that takes up room: it is stored, being written, or pinned and therefore expected."""

    file_bytes: int
    pins: int = 0
    stored: bool = False


class DiskTier:
    """Decides which chunks a pool holds. Any thread may call it; file contents move outside its lock.

    `limits` returns the most bytes for this pool and for the node. Changes raise OSError when the disk fails.
    """

    def __init__(self, pool: Pool, limits: Callable[[], tuple[int, int]], on_fault: Callable[[], None]) -> None:
        self.pool = pool
        self.stored_bytes = 0
        self._limits = limits
        self._on_fault = on_fault
        self._folder = pool.folder / CHUNKS
        self._space = NodeSpace(pool.folder)
        self._lock = threading.Condition()
        self._slots: dict[str, _Slot] = {}
        self._rounds: OrderedDict[str, int] = OrderedDict()
        """The stored chunks without a pin. One that was used N times is evicted at its Nth turn at the front."""
        self._doomed: list[Path] = []
        self._slot_bytes = self._pinned_bytes = self._changes = 0
        self._closed = False

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Surrounds every change to the pool's folder, so that none can follow its wipe, or a link."""
        with self._lock:
            if self._closed:
                raise WipedError("the pool has been wiped")
            self._changes += 1
        try:
            self.pool.refuse_links()
            yield
        finally:
            try:
                self._erase_doomed()
            finally:
                with self._lock:
                    self._changes -= 1
                    self._lock.notify_all()

    def wipe(self) -> None:
        with self._lock:
            self._closed = True
            self._lock.wait_for(lambda: self._changes == 0)
        self.pool.wipe()

    def load(self) -> None:
        """Takes stock of a pool that another process filled. Pin what is wanted first: the rest is erased."""
        with self.changing(), self._lock:
            for file in self._folder.iterdir():
                slot = self._slots.get(file.name)
                if slot is not None and slot.file_bytes == file.lstat().st_size:
                    self._mark_stored(file.name, slot)
                else:
                    self._doomed.append(file)
            self._space.settle(self._slot_bytes)

    def check_health(self) -> None:
        with self.changing(), self._lock:
            if self.pool.repair():
                self._on_fault()
            self._space.settle(self._slot_bytes)

    def touch(self, chunk_id: str) -> None:
        """Counts a use."""
        with self._lock:
            if chunk_id in self._rounds:
                self._rounds[chunk_id] = min(_MAX_ROUNDS, self._rounds.pop(chunk_id) + 1)

    def read(self, chunk: Chunk) -> bytes | None:
        """None: the chunk is not here, or was damaged and is not here any longer."""
        slot = self._slots.get(chunk.id)
        if slot is None or not slot.stored:
            return None
        data = read_sealed(self._folder / chunk.id, chunk.size_bytes)
        if data is not None:
            self.touch(chunk.id)
            return data
        with contextlib.suppress(OSError), self.changing(), self._lock:
            # A chunk that was evicted under the read is no fault of the disk.
            if self._slots.get(chunk.id) is slot and slot.stored:
                self._on_fault()
                self._unstore(chunk.id, slot)
        return None

    def write(self, chunk: Chunk, data: bytes) -> bool:
        """False: there is no room."""
        with self.changing():
            with self._lock:
                slot = self._slots.get(chunk.id)
                if slot is not None and slot.stored:
                    return True
                slot = self._admit(chunk)
            if slot is None:
                return False
            try:
                self._erase_doomed()
                self._install(chunk.id, slot, write_draft(self._folder / chunk.id, data))
            finally:
                with self._lock:
                    if self._slots.get(chunk.id) is slot and not slot.stored:
                        self._unstore(chunk.id, slot)
            return slot.stored

    def try_pin(self, chunk: Chunk) -> bool:
        """Pins one chunk, if that takes no more than evicting unpinned ones."""
        with self.changing(), self._lock:
            if chunk.id not in self._slots and self._admit(chunk) is None:
                return False
            self.pin([chunk])
            return True

    def reserve(self, chunks: Mapping[str, Chunk]) -> str | None:
        """Pins all of the chunks and makes room for them, or changes nothing and says why they cannot fit."""
        with self.changing(), self._lock:
            slots = [self._slots.get(key) or _Slot(chunk.size_bytes + TRAILER_BYTES) for key, chunk in chunks.items()]
            needed_bytes = self._pinned_bytes + sum(slot.file_bytes for slot in slots if not slot.pins)
            max_bytes, max_node_bytes = self._limits()
            if len(self._slots) - len(self._rounds) + len(chunks) > _MAX_CHUNKS:
                return f"a pool holds at most {_MAX_CHUNKS} chunks"
            if needed_bytes > max_bytes:
                return f"the pool would need {needed_bytes} bytes, and the limit for a process is {max_bytes}"
            unwritten_bytes = self._space.footprint_bytes(slot.file_bytes for slot in slots if not slot.stored)
            if unwritten_bytes > self._space.headroom_bytes():
                return "the file system would be more than 90% full"
            claimed_bytes = self._space.claim(needed_bytes, max_node_bytes)
            if needed_bytes > claimed_bytes:
                self._space.settle(self._slot_bytes)
                return f"the pool would need {needed_bytes} bytes, and the limit for the node leaves it {claimed_bytes}"
            self.pin(chunks.values())
            self._evict_down_to(min(max_bytes, claimed_bytes))
            return None

    def pin(self, chunks: Iterable[Chunk]) -> None:
        """Pins whatever the limits say."""
        with self._lock:
            for chunk in chunks:
                slot = self._slots.get(chunk.id) or self._add_slot(chunk)
                slot.pins += 1
                if slot.pins == 1:
                    self._rounds.pop(chunk.id, None)
                    self._pinned_bytes += slot.file_bytes

    def unpin(self, chunk_ids: Iterable[str]) -> list[str]:
        """Erases the chunks whose last pin this is, and returns their ids."""
        freed = []
        with self.changing():
            for chunk_id in chunk_ids:
                with self._lock:
                    slot = self._slots[chunk_id]
                    slot.pins -= 1
                    if slot.pins == 0:
                        self._pinned_bytes -= slot.file_bytes
                        self._unstore(chunk_id, slot)
                        freed.append(chunk_id)
            self._erase_doomed()
            with self._lock:
                self._space.settle(self._slot_bytes)
        return freed

    def _admit(self, chunk: Chunk) -> _Slot | None:
        file_bytes = chunk.size_bytes + TRAILER_BYTES
        if self._space.headroom_bytes() < file_bytes:
            return None
        if chunk.id in self._slots:
            return self._slots[chunk.id]
        max_bytes, max_node_bytes = self._limits()
        claimed_bytes = self._space.claim_cheaply(min(max_bytes, self._slot_bytes + file_bytes), max_node_bytes)
        others_bytes = min(max_bytes, claimed_bytes) - file_bytes
        fits = self._pinned_bytes <= others_bytes and self._evict_down_to(others_bytes)
        return self._add_slot(chunk) if fits else None

    def _install(self, chunk_id: str, slot: _Slot, draft: Path) -> None:
        with self._lock:
            # Erased unless it gets its name: the chunk may have been released, or stored by another thread.
            self._doomed.append(draft)
            if self._slots.get(chunk_id) is slot and not slot.stored:
                draft.replace(self._folder / chunk_id)
                self._doomed.pop()
                self._mark_stored(chunk_id, slot)

    def _add_slot(self, chunk: Chunk) -> _Slot:
        slot = self._slots[chunk.id] = _Slot(chunk.size_bytes + TRAILER_BYTES)
        self._slot_bytes += slot.file_bytes
        return slot

    def _mark_stored(self, chunk_id: str, slot: _Slot) -> None:
        slot.stored = True
        self.stored_bytes += slot.file_bytes
        if slot.pins == 0:
            self._rounds[chunk_id] = 1

    def _unstore(self, chunk_id: str, slot: _Slot) -> None:
        """A pinned chunk keeps its slot, so that there is room when it is fetched again."""
        if slot.stored:
            slot.stored = False
            self.stored_bytes -= slot.file_bytes
            # Under its own name, a slow erasure could zero the copy that was fetched again meanwhile.
            with contextlib.suppress(OSError):
                file = self._folder / chunk_id
                self._doomed.append(file.replace(draft_name(file)))
        if slot.pins == 0:
            self._rounds.pop(chunk_id, None)
            del self._slots[chunk_id]
            self._slot_bytes -= slot.file_bytes

    def _evict_down_to(self, most_bytes: int) -> bool:
        while self._slot_bytes > most_bytes or len(self._slots) >= _MAX_CHUNKS:
            if not self._rounds:
                return False
            chunk_id, rounds = self._rounds.popitem(last=False)
            if rounds > 1:
                self._rounds[chunk_id] = rounds - 1
            else:
                self._unstore(chunk_id, self._slots[chunk_id])
        return True

    def _erase_doomed(self) -> None:
        with self._lock:
            doomed, self._doomed = self._doomed, []
        # A file that will not go is counted, and left for the wipe.
        if doomed and erase_all(doomed):
            self._on_fault()
