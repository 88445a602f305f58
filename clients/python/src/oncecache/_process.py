"""Carries every open client through a fork and through the interpreter's exit."""

import atexit
import os
import sys
import threading
import weakref
from concurrent.futures import Future, wait
from typing import Any, Protocol

# Closing streams never holds up a fork or an exit for longer, whatever the clients' timeouts are.
_MAX_FORK_WAIT_SECONDS = 8
_MAX_EXIT_WAIT_SECONDS = 2


class Resident(Protocol):
    def before_fork(self) -> Future[None]: ...

    def after_fork_in_parent(self) -> None: ...

    def after_fork_in_child(self) -> None: ...

    def close(self) -> Future[None]: ...

    def wipe(self) -> Future[None]: ...


_residents: dict[int, Resident] = {}

between_forks = threading.RLock()
"""Held through a fork, and by whoever makes a client, which must not open a stream meanwhile."""

inherited: list[object] = []
"""What a forked child must never finalise, because that would close or unlock things that its parent still uses."""


def register(resident: Resident, face: object) -> None:
    """The resident is closed when its face is collected, or at exit."""
    _residents[id(resident)] = resident
    weakref.finalize(face, resident.close).atexit = False


def unregister(resident: Resident) -> None:
    _residents.pop(id(resident), None)


def _before_fork() -> None:
    between_forks.acquire()
    wait([resident.before_fork() for resident in _residents.copy().values()], _MAX_FORK_WAIT_SECONDS)


def _after_fork_in_parent() -> None:
    try:
        for resident in _residents.copy().values():
            resident.after_fork_in_parent()
    finally:
        between_forks.release()


def _after_fork_in_child() -> None:
    between_forks.release()
    for resident in _residents.copy().values():
        resident.after_fork_in_child()
    # A child of multiprocessing leaves by os._exit, and runs only the finalizers that it made after its own start.
    if (util := sys.modules.get("multiprocessing.util")) is not None:
        util.register_after_fork(util, _close_with_the_child)


def _at_exit() -> None:
    residents = _residents.copy().values()
    wait([resident.close() for resident in residents], _MAX_EXIT_WAIT_SECONDS)
    # This depends on the local disk alone, and takes as long as the pool is large.
    wait([resident.wipe() for resident in residents])


def _close_with_the_child(util: Any) -> None:
    util.Finalize(None, _at_exit, exitpriority=0)


atexit.register(_at_exit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
