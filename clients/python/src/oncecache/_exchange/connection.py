import asyncio
import copy
import random
import time

from oncecache._errors import AccessError, CacheError, ClosedError, InvalidArgumentError, UnavailableError
from oncecache._exchange.call import Call
from oncecache._exchange.follower import Follower
from oncecache._exchange.session import Session
from oncecache._exchange.silence import Silence
from oncecache._settings import Settings
from oncecache.v1.cache_pb2 import Operation, Welcome

_MAX_CALLS = 65_536
# Waiting Acquires must leave room for the Renew and the Publish that they wait for.
_MAX_CALLS_BEFORE_ACQUIRE = 61_440
_FIRST_BACKOFF_SECONDS = 0.05
_MAX_BACKOFF_SECONDS = 2
_MAX_HANDSHAKE_SECONDS = 10
# An operation that breaks every stream it is sent on must not be sent for ever.
_MAX_QUICK_LOSSES = 3
# Servers fork their workers in a row, and one reconnection does for all of them.
_IDLE_RESUME_SECONDS = 0.05


class Connection:
    """Keeps a stream open to one of the coordinators, and carries calls over from one stream to the next."""

    def __init__(self, settings: Settings, follower: Follower) -> None:
        self._settings = settings
        self._follower = follower
        self._session: Session | None = None
        self._calls: dict[Call, None] = {}
        self._reaching: list[asyncio.Future[None]] = []
        self.welcome: Welcome | None = None
        """The latest, which outlasts its stream."""
        self._silence = Silence(settings.timeout_seconds, self._probe, self._expire)
        self._timer: asyncio.TimerHandle | None = None
        self._ending: set[asyncio.Future[CacheError]] = set()
        self._address_index = 0
        self._failures = 0
        self._last_error: CacheError | None = None
        self._running = False
        self._suspensions = 0
        self._closing = False
        self.resuming = False
        """Whether it was connected until a fork, and nothing has failed since."""
        self.connected = False
        self.refusal: CacheError | None = None
        """While it is set, calls end with it at once: the client is degraded, shut out or closed."""

    @property
    def session(self) -> Session | None:
        return self._session if self.connected else None

    def start(self) -> None:
        """Changes nothing if it is already running."""
        if not self._running and not self._closing:
            self._running = True
            self._open()

    def call(self, operation: Operation, upload: bytes = b"") -> Call:
        self.start()
        call = Call(operation, upload)
        if self.welcome is not None and not self.connected:
            try:
                call.check(self.welcome.limits)
            except InvalidArgumentError as error:
                call.reject(error)
                return call
        if self.refusal is not None:
            call.reject(self.refusal)
        elif len(self._calls) >= (_MAX_CALLS_BEFORE_ACQUIRE if call.kind == "acquire" else _MAX_CALLS):
            call.reject(UnavailableError(f"{len(self._calls)} calls are already waiting", code="OVERLOADED"))
        else:
            self._calls[call] = None
            call.answer.add_done_callback(lambda _: self._calls.pop(call))
            if self.session is not None and not self._suspensions:
                self.session.send(call)
        return call

    async def reach(self) -> Session:
        """Waits for a stream as long as a call would."""
        self.start()
        while self.refusal is None:
            if self.session is not None and not self._suspensions:
                return self.session
            self._reaching.append(asyncio.get_running_loop().create_future())
            await self._reaching[-1]
        raise copy.copy(self.refusal)

    def cancel(self, call: Call) -> None:
        """A call that was sent still gets the coordinator's answer."""
        call.cancelled = True
        if call.session is not None and call.sent_at is not None:
            call.session.cancel(call)
        else:
            call.reject(UnavailableError("the call was cancelled", code="CANCELLED"))

    def heartbeat(self) -> None:
        if self.connected and self._session is not None:
            self._session.heartbeat()

    def pause(self) -> None:
        """Drops the stream without calling it a failure. `start` or the next call opens another."""
        self._running = False
        self._silence.stop()
        self._drop_session()

    def suspend(self) -> None:
        """Holds new calls back, and opens no stream, until `resume`."""
        self._suspensions += 1

    async def drain(self, deadline: float) -> None:
        """Waits for the answers on their way, but not for those of Acquires that wait for somebody's work."""
        if self.session is not None and self._calls:
            patience_seconds = min(self._settings.timeout_seconds, deadline - time.monotonic())
            await asyncio.wait([self.session.heartbeat()], timeout=patience_seconds)
        sent = [call.answer for call in self._calls if call.session is not None and call.kind != "acquire"]
        if self.session is not None and sent:
            await asyncio.wait(sent, timeout=deadline - time.monotonic())

    def hang_up(self) -> None:
        """Drops the stream of a suspended connection."""
        self.resuming = self.resuming or self.connected
        if self._session is not None:
            self._session.hung_up = True
        self._silence.stop()
        self._drop_session()
        for call in self._calls:
            if call.repeatable:
                call.session = call.sent_at = None
            else:
                call.reject(UnavailableError("the process forked before the coordinator had answered"))

    def resume(self) -> None:
        self._suspensions -= 1
        if self._running and not self._suspensions:
            delay_seconds = 0 if self._calls or self._reaching else _IDLE_RESUME_SECONDS
            self._timer = asyncio.get_running_loop().call_later(delay_seconds, self._open)

    async def wait_for_channels(self) -> None:
        """Returns when gRPC holds nothing for the streams that were dropped."""
        if self._ending:
            await asyncio.wait(self._ending, timeout=self._settings.timeout_seconds)

    async def close(self) -> None:
        """Lets writes and publishes finish, and other calls within the timeout, then says goodbye."""
        timeout = self._settings.timeout_seconds
        # A large value or a wait for mirrors can take longer. If the coordinator falls silent, they are refused.
        if changes := [call.answer for call in self._calls if call.is_change]:
            await asyncio.wait(changes)
        if self._calls:
            await asyncio.wait([call.answer for call in self._calls], timeout=timeout)
        self._closing = True
        if self.connected and self._session is not None:
            self._session.say_goodbye()
            await asyncio.wait([self._session.stream.ended], timeout=min(timeout, 1))
        self._refuse(ClosedError())
        self.pause()
        await self.wait_for_channels()

    def _open(self) -> None:
        if not self._suspensions:
            self._cancel_timer()
            self._silence.start()
            self._connect()

    def _connect(self) -> None:
        if self._suspensions:
            return
        addresses = self._settings.addresses
        address = addresses[self._address_index % len(addresses)]
        try:
            session = self._session = Session(self._settings, address, self._follower, self._note_activity)
        except RuntimeError as error:
            # No thread could be started.
            self._lose(UnavailableError(f"cannot connect to {address.url}: {error}"))
            return

        def on_end(ended: asyncio.Future[CacheError]) -> None:
            self._ending.discard(ended)
            if session is self._session:
                self._lose(ended.result())

        self._ending.add(session.stream.ended)
        session.stream.ended.add_done_callback(on_end)
        # Each round allows longer, or a handshake that is slower than the timeout would never finish.
        timeout = self._settings.timeout_seconds
        allowed = min(timeout * 2 ** self._rounds(), max(timeout, _MAX_HANDSHAKE_SECONDS))
        self._timer = asyncio.get_running_loop().call_later(allowed, self._lose, self._silence_error())

    def _rounds(self) -> int:
        return min(self._failures // len(self._settings.addresses), 16)

    def _note_activity(self, heard: bool) -> None:
        session = self._session
        if session is None or session.welcome is None:
            return
        if not self.connected:
            self._establish(session, session.welcome)
        if heard:
            self._silence.stop()
        if session.awaits_heartbeat or any(not call.answer.done() for call in self._calls):
            self._silence.start()

    def _establish(self, session: Session, welcome: Welcome) -> None:
        self._cancel_timer()
        self.connected, self.resuming = True, False
        self.refusal = self._last_error = None
        self.welcome = welcome
        self._failures = 0
        for call in () if self._suspensions else self._calls:
            session.send(call)
        self._follower.connected(session.address.url)
        self._wake_reaching()

    def _wake_reaching(self) -> None:
        reaching, self._reaching = self._reaching, []
        for news in reaching:
            if not news.done():
                news.set_result(None)

    def _probe(self) -> None:
        if self._session is not None and not self._session.awaits_heartbeat:
            self.heartbeat()

    def _silence_error(self) -> CacheError:
        timeout_ms = round(self._settings.timeout_seconds * 1000)
        return UnavailableError(f"the coordinator at {self._url()} did not answer within {timeout_ms}ms")

    def _url(self) -> str:
        return self._settings.addresses[self._address_index % len(self._settings.addresses)].url

    def _expire(self) -> None:
        error = self._last_error or self._silence_error()
        self._refuse(error)
        if self.connected:
            self._lose(error)

    def _refuse(self, error: CacheError) -> None:
        self.refusal, self.resuming = error, False
        self._wake_reaching()
        for call in self._calls:
            call.reject(error)

    def _lose(self, error: CacheError) -> None:
        was_connected, url = self.connected, self._url()
        self._drop_session()
        if self._closing:
            return
        if was_connected and not isinstance(error, AccessError | UnavailableError):
            # The hello was accepted, so whatever broke the stream is not the fault of every caller.
            error = UnavailableError(str(error))
        self._last_error, self.resuming = error, False
        if self.refusal is not None or not isinstance(error, UnavailableError):
            self._refuse(error)
        else:
            self._silence.start()
            self._sort_lost_calls(error)
        backoff = min(_FIRST_BACKOFF_SECONDS * 2 ** self._rounds(), _MAX_BACKOFF_SECONDS)
        self._failures += 1
        self._address_index += 1
        self._timer = asyncio.get_running_loop().call_later(backoff * random.uniform(0.5, 1), self._connect)
        self._follower.disconnected(url, error, was_connected=was_connected)

    def _sort_lost_calls(self, error: CacheError) -> None:
        now = time.monotonic()
        for call in self._calls:
            if call.sent_at is None or call.answer.done():
                continue
            call.quick_losses = call.quick_losses + 1 if now - call.sent_at < self._settings.timeout_seconds else 0
            if call.repeatable and call.quick_losses <= _MAX_QUICK_LOSSES:
                call.session = call.sent_at = None
            else:
                call.reject(error)

    def _drop_session(self) -> None:
        self._cancel_timer()
        self.connected = False
        if self._session is not None:
            self._session.close()
            self._session = None

    def _cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
