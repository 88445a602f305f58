import asyncio
import time
from collections.abc import Callable

_TICK_SECONDS = 0.05
_PROBE_AFTER_SECONDS = 0.2


class Silence:
    """Times how long the coordinator has owed an answer, leaving out time in which this process was stalled."""

    def __init__(self, timeout_seconds: float, probe: Callable[[], None], expire: Callable[[], None]) -> None:
        self._timeout_seconds = timeout_seconds
        self._probe = probe
        self._expire = expire
        self._since: float | None = None
        self._ticking = False

    def start(self) -> None:
        """Changes nothing if it is already running."""
        if self._since is None:
            self._since = time.monotonic()
            if not self._ticking:
                self._tick_after(min(_TICK_SECONDS, self._timeout_seconds / 3))

    def stop(self) -> None:
        self._since = None

    def _tick_after(self, delay_seconds: float) -> None:
        self._ticking = True
        asyncio.get_running_loop().call_later(delay_seconds, self._tick, time.monotonic() + delay_seconds)

    def _tick(self, due: float) -> None:
        self._ticking = False
        if self._since is None:
            return
        now = time.monotonic()
        if now - due > _TICK_SECONDS:
            # A long garbage collection, or C code holding the GIL: the answer may be waiting in the socket.
            self._since = min(now, self._since + now - due)
        silent_seconds = now - self._since
        if silent_seconds >= self._timeout_seconds:
            self._since = None
            self._expire()
            return
        if silent_seconds >= min(_PROBE_AFTER_SECONDS, self._timeout_seconds / 3):
            self._probe()
        self._tick_after(min(_TICK_SECONDS, self._timeout_seconds / 3, self._timeout_seconds - silent_seconds))
