from oncecache._errors import CacheError
from oncecache._rules.entry import Entry
from oncecache._rules.view import View
from oncecache.v1 import cache_pb2


class Pin:
    """One pin that several callers hold. The first delivery releases it, or else the last failure."""

    def __init__(self, view: View, entry: Entry, token: str) -> None:
        self._view = view
        self._entry = entry
        self._token = token
        self._released = False
        self.holders = 1
        """Starts with the flight, which reports a failure once it has served everybody."""
        view.pins += 1

    async def report(self, *, delivered: bool) -> None:
        self.holders -= 1
        if self._released or (not delivered and self.holders > 0):
            return
        self._released = True
        self._view.pins -= 1
        outcome = cache_pb2.OUTCOME_DELIVERED if delivered else cache_pb2.OUTCOME_FAILED
        request = cache_pb2.ReleaseRequest(key=self._entry.key, pin=self._token, outcome=outcome)
        try:
            answer = await self._view.connection.call(cache_pb2.Operation(release=request)).answer
        except CacheError:
            # A pin that is never released counts as a failed delivery, which only keeps the entry longer.
            return
        if answer.release.state == cache_pb2.STATE_DELIVERED:
            self._view.admit(self._entry)
