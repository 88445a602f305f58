from oncecache.v1.cache_pb2 import ExchangeRequest

MAX_INLINE_VALUE_BYTES = 64 * 1024
_MAX_CHUNK_BYTES = 256 * 1024
_CHUNK_WINDOW_BYTES = 4 * 1024 * 1024


class Uploads:
    """The large values that one stream is sending. They take turns, within the coordinator's credit."""

    def __init__(self) -> None:
        self.credit_bytes = _CHUNK_WINDOW_BYTES
        self._unsent: dict[int, memoryview] = {}
        self._announced: dict[int, int] = {}
        self.announced_bytes = 0
        """What the coordinator has reserved for uploads that it has not answered."""

    @property
    def ready(self) -> bool:
        return bool(self._unsent) and self.credit_bytes > 0

    def add(self, operation_id: int, value: bytes) -> None:
        self._unsent[operation_id] = memoryview(value)
        self._announced[operation_id] = len(value)
        self.announced_bytes += len(value)

    def end(self, operation_id: int) -> None:
        self._unsent.pop(operation_id, None)
        self.announced_bytes -= self._announced.pop(operation_id, 0)

    def fill(self, batch: ExchangeRequest, room_bytes: int) -> None:
        while self.ready and room_bytes > 0:
            operation_id = next(iter(self._unsent))
            rest = self._unsent.pop(operation_id)
            size = min(len(rest), _MAX_CHUNK_BYTES, self.credit_bytes)
            batch.chunks.add(id=operation_id, data=bytes(rest[:size]))
            if size < len(rest):
                self._unsent[operation_id] = rest[size:]
            self.credit_bytes -= size
            room_bytes -= size
