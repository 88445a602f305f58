import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from oncecache._errors import InvalidArgumentError, error_from
from oncecache._exchange.call import Call
from oncecache._exchange.follower import Follower
from oncecache._exchange.stream import Stream
from oncecache._exchange.uploads import MAX_INLINE_VALUE_BYTES, Uploads
from oncecache._settings import Address, Settings
from oncecache._units import to_seconds
from oncecache.v1.cache_pb2 import Answer, Chunk, ExchangeRequest, ExchangeResponse, HeartbeatAnswer, Welcome

_BATCH_TARGET_BYTES = 1024 * 1024
_MAX_HEARTBEAT_INTERVAL_SECONDS = 20
_MAX_ID = 2**32 - 1


@dataclass
class _Download:
    answer: Answer
    missing_bytes: int
    pieces: list[bytes] = field(default_factory=list)


class Session:
    """The framing of one stream: batches, chunks and heartbeats.

    `on_activity` is called with True when a batch has been handled, and with False when one has been sent.
    """

    def __init__(
        self, settings: Settings, address: Address, follower: Follower, on_activity: Callable[[bool], None]
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._follower = follower
        self._on_activity = on_activity
        self.address = address
        self.welcome: Welcome | None = None
        self.open = True
        self.hung_up = False
        """Whether it was closed for a fork, which is no fault."""
        self._queued: deque[Call] = deque()
        self._held_uploads: deque[Call] = deque()
        self._sent: dict[int, Call] = {}
        self._uploads = Uploads()
        self._downloads: dict[int, _Download] = {}
        self._last_id = 0
        self._batch = ExchangeRequest(hello=follower.hello())
        self._flush_due = False
        self._last_heartbeat = 0
        self._next_heartbeat: asyncio.Future[int | None] | None = None
        self._heartbeats: deque[tuple[int, float, asyncio.Future[int | None]]] = deque()
        self._pulse: asyncio.TimerHandle | None = None
        self.stream = Stream(settings, address, self._receive)
        self.heartbeat()

    @property
    def awaits_heartbeat(self) -> bool:
        return bool(self._heartbeats)

    def send(self, call: Call) -> None:
        call.session = self
        self._queued.append(call)
        self._flush_soon()

    def cancel(self, call: Call) -> None:
        if self._sent.get(call.operation.id) is call:
            self._batch.cancels.append(call.operation.id)
            self._flush_soon()

    def heartbeat(self) -> asyncio.Future[int | None]:
        """Sends one in this turn. The future gets the revision in its answer, or None if the stream ends first."""
        answered = self._next_heartbeat or self._loop.create_future()
        if self.open:
            self._next_heartbeat = answered
            self._flush_soon()
        else:
            answered.set_result(None)
        return answered

    def say_goodbye(self) -> None:
        self._batch.goodbye = True
        self._follower.fill_heartbeat(self._batch)
        self._flush()
        self.stream.finish()

    def close(self) -> None:
        self.open = False
        self.stream.cancel()
        if self._pulse is not None:
            self._pulse.cancel()
        for answered in (self._next_heartbeat, *(future for _, _, future in self._heartbeats)):
            if answered is not None and not answered.done():
                answered.set_result(None)
        self._next_heartbeat = None

    def _flush_soon(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        if not self.open:
            return
        batch, self._batch = self._batch, ExchangeRequest()
        now = time.monotonic()
        if self._next_heartbeat is not None:
            batch.heartbeat = self._last_heartbeat = self._last_heartbeat + 1
            self._heartbeats.append((batch.heartbeat, now, self._next_heartbeat))
            self._next_heartbeat = None
            self._follower.fill_heartbeat(batch)
        room_bytes = _BATCH_TARGET_BYTES - batch.ByteSize()
        while self._queued and room_bytes > 0:
            room_bytes -= self._add(batch, self._queued.popleft(), now)
        self._uploads.fill(batch, room_bytes)
        if batch.ListFields():
            self.stream.send(batch)
            self._on_activity(False)
        if self._queued or self._uploads.ready:
            self._flush_soon()

    def _add(self, batch: ExchangeRequest, call: Call, now: float) -> int:
        """Returns how many bytes the batch grew by."""
        assert self.welcome is not None
        if call.answer.done():
            return 0
        try:
            call.check(self.welcome.limits)
        except InvalidArgumentError as error:
            call.reject(error)
            return 0
        size = len(call.upload)
        chunked = size > MAX_INLINE_VALUE_BYTES
        if chunked and self._uploads.announced_bytes + size > self.welcome.limits.max_value_bytes:
            self._held_uploads.append(call)
            return 0
        call.operation.id = self._new_id()
        call.sent_at = now
        self._sent[call.operation.id] = call
        operation = batch.operations.add()
        operation.CopyFrom(call.operation)
        if chunked:
            operation.value_size = size
            self._uploads.add(operation.id, call.upload)
        elif size:
            getattr(operation, call.kind).value = call.upload
        return operation.ByteSize()

    def _new_id(self) -> int:
        while True:
            self._last_id = self._last_id % _MAX_ID + 1
            if self._last_id not in self._sent:
                return self._last_id

    def _receive(self, batch: ExchangeResponse) -> None:
        if batch.HasField("welcome"):
            self.welcome = batch.welcome
            self._schedule_pulse()
        for event in batch.events:
            self._follower.apply(event)
        for answer in batch.answers:
            if answer.value_size:
                self._downloads[answer.id] = _Download(answer, answer.value_size)
            else:
                self._finish(answer, b"")
        for chunk in batch.chunks:
            self._take(chunk)
        if batch.chunk_credit:
            self._uploads.credit_bytes += batch.chunk_credit
            self._flush_soon()
        for token in batch.fenced_leases:
            # The lease may have been granted in this very batch. Its flight wakes first, and so knows the token.
            self._loop.call_soon(self._follower.lease_fenced, token)
        if batch.HasField("heartbeat"):
            self._heartbeat_answered(batch.heartbeat)
        if batch.acknowledge_now:
            self.heartbeat()
        self._on_activity(True)

    def _take(self, chunk: Chunk) -> None:
        data = chunk.data
        self._batch.chunk_credit += len(data)
        self._flush_soon()
        download = self._downloads.get(chunk.id)
        if download is not None:
            download.pieces.append(data)
            download.missing_bytes -= len(data)
            if download.missing_bytes <= 0:
                self._finish(download.answer, b"".join(download.pieces))

    def _finish(self, answer: Answer, download: bytes) -> None:
        self._downloads.pop(answer.id, None)
        call = self._sent.pop(answer.id, None)
        if call is None:
            return
        if len(call.upload) > MAX_INLINE_VALUE_BYTES:
            self._uploads.end(answer.id)
            self._queued.extendleft(reversed(self._held_uploads))
            self._held_uploads.clear()
            self._flush_soon()
        if answer.HasField("error"):
            call.reject(error_from(answer.error.code, answer.error.message, answer.error.detail))
        else:
            call.resolve(answer, download)

    def _heartbeat_answered(self, answer: HeartbeatAnswer) -> None:
        while self._heartbeats and self._heartbeats[0][0] <= answer.id:
            _, sent_at, answered = self._heartbeats.popleft()
            self._follower.trust_until(sent_at + self._bound_seconds())
            if not answered.done():
                answered.set_result(answer.revision)

    def _bound_seconds(self) -> float:
        return 0 if self.welcome is None else to_seconds(self.welcome.staleness_bound)

    def _schedule_pulse(self) -> None:
        def pulse() -> None:
            self.heartbeat()
            self._schedule_pulse()

        interval = self._bound_seconds() / 3 or _MAX_HEARTBEAT_INTERVAL_SECONDS
        self._pulse = self._loop.call_later(min(interval, _MAX_HEARTBEAT_INTERVAL_SECONDS), pulse)
