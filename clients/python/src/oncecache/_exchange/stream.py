import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any

import grpc

from oncecache._errors import CacheError, UnavailableError
from oncecache._exchange.channel import error_of, metadata_of, open_channel
from oncecache._settings import Address, Settings
from oncecache.v1.cache_pb2 import ExchangeRequest, ExchangeResponse, RenewRequest

# Batches read but not yet handled. Past it, HTTP/2 flow control holds the coordinator back.
_MAX_UNHANDLED_BATCHES = 16


class Stream:
    """One Exchange call on a channel of its own, read by a thread that hands each batch to the worker.

    It uses grpcio's blocking API, because grpc.aio shares one poller among all event loops and cannot be forked.
    """

    def __init__(self, settings: Settings, address: Address, on_batch: Callable[[ExchangeResponse], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._address = address
        self._metadata = metadata_of(settings)
        self._on_batch = on_batch
        self._outbox: queue.SimpleQueue[ExchangeRequest | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(_MAX_UNHANDLED_BATCHES)
        self._cancelled = False
        self.ended: asyncio.Future[CacheError] = self._loop.create_future()
        """Why the stream ended. Set once its channel is closed."""
        self._channel = open_channel(settings, address)
        self.side_channel = open_channel(settings, address)
        """For bulk data, which would hold up heartbeats. It connects on first use, and closes with the stream."""
        exchange = self._channel.stream_stream(
            "/oncecache.v1.CacheService/Exchange", ExchangeRequest.SerializeToString, ExchangeResponse.FromString
        )
        self._call: Any = exchange(iter(self._outbox.get, None), metadata=self._metadata)
        threading.Thread(target=self._read, name="oncecache-stream", daemon=True).start()

    def send(self, batch: ExchangeRequest) -> None:
        self._outbox.put(batch)

    def renew(self, request: RenewRequest, timeout_seconds: float) -> asyncio.Future[None]:
        """Makes a unary call beside the stream. The future is done when it has ended, in whatever way."""
        ended: asyncio.Future[None] = self._loop.create_future()
        try:
            renew: Any = self._channel.unary_unary("/oncecache.v1.CacheService/Renew")
            call = renew.future(request.SerializeToString(), timeout=timeout_seconds, metadata=self._metadata)
        except ValueError:
            # The stream ended just now, and closed the channel.
            ended.set_result(None)
            return ended
        call.add_done_callback(lambda _: self._post(ended.set_result, None))
        return ended

    def finish(self) -> None:
        """Ends the sending side after what is queued."""
        self._outbox.put(None)

    def cancel(self) -> None:
        """No batch is handed over after this."""
        self._cancelled = True
        self._call.cancel()
        self._room.release()

    def _read(self) -> None:
        error: CacheError = UnavailableError(f"the coordinator at {self._address.url} ended the stream")
        try:
            for batch in self._call:
                self._room.acquire()
                if self._cancelled:
                    break
                self._post(self._deliver, batch)
        except grpc.RpcError as failure:
            error = error_of(failure, self._address)
        finally:
            self.finish()
            self._channel.close()
            self.side_channel.close()
            self._post(self.ended.set_result, error)

    def _deliver(self, batch: ExchangeResponse) -> None:
        self._room.release()
        if not self._cancelled:
            self._on_batch(batch)

    def _post(self, job: Callable[[Any], None], argument: object) -> None:
        # The loop of a closed client is gone, and has no use for the news.
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(job, argument)
