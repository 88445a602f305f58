import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from oncecache._codecs import Payload
from oncecache._options import EntryOptions
from oncecache._results import EntryState, Source
from oncecache._rules.entry import Entry
from oncecache._rules.pin import Pin
from oncecache._rules.view import View
from oncecache._worker import promise

if TYPE_CHECKING:
    from oncecache._rules.flight import Flight


class Claim:
    """One caller's hold on a key. The worker fills it in, and the caller reads it once `decided` is done."""

    def __init__(self, view: View, key: str, options: EntryOptions, *, delivers: bool) -> None:
        self.view = view
        self.key = key
        self.options = options
        self.delivers = delivers
        """Whether returning the value counts as its delivery."""
        self.started_at = time.monotonic()
        self.decided: Future[None] = promise()
        self.source: Source = "bypass"
        self.payload: Payload | None = None
        self.error: BaseException | None = None
        self.state: EntryState | None = None
        self.fingerprint = ""
        self.flight: Flight | None = None
        self.pin: Pin | None = None
        self.producing = False
        """From when it is told to compute until it publishes, fails or gives up."""
        self.absent = False
        self.start_refresh: Callable[[Claim], object] | None = None
        """Makes the face compute for another claim in the background. Called on the worker."""

    def value(self) -> Any:
        if self.error is not None:
            raise self.error
        if self.payload is None:
            raise RuntimeError("there is no value before a hit or a publish")
        return self.payload.decode()

    def serve(self, entry: Entry, source: Source, state: EntryState | None = None) -> None:
        self.payload, self.fingerprint, self.state, self.source = entry.payload, entry.fingerprint, state, source
        self.error = None
        self.decide()

    def hold(self, pin: Pin | None) -> None:
        if pin is not None and not self.absent:
            self.pin = pin
            pin.holders += 1

    def ask_to_compute(self, source: Source, fingerprint: str) -> None:
        self.source, self.fingerprint, self.producing = source, fingerprint, True
        self.view.counts.update(("misses", "computed", "bypassed") if source == "bypass" else ("misses", "computed"))
        self.decide()

    def decide(self) -> None:
        if not self.decided.done():
            self.decided.set_result(None)
