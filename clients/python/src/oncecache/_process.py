"""Carries every open client through a fork and through the interpreter's exit."""

import atexit
import os
import weakref
from concurrent.futures import Future, wait
from typing import Protocol

# A fork or an exit is never held up for longer, whatever the clients' timeouts are.
_MAX_WAIT_SECONDS = 2


class Resident(Protocol):
    def before_fork(self) -> Future[None]: ...

    def after_fork_in_parent(self) -> None: ...

    def after_fork_in_child(self) -> None: ...

    def close(self) -> Future[None]: ...


_residents: dict[int, Resident] = {}

inherited: list[object] = []
"""What a forked child must never finalise, because that would close or unlock things that its parent still uses."""


def register(resident: Resident, face: object) -> None:
    """The resident is closed when its face is collected, or at exit."""
    _residents[id(resident)] = resident
    weakref.finalize(face, resident.close).atexit = False


def unregister(resident: Resident) -> None:
    _residents.pop(id(resident), None)


def _before_fork() -> None:
    wait([resident.before_fork() for resident in _residents.copy().values()], _MAX_WAIT_SECONDS)


def _after_fork_in_parent() -> None:
    for resident in _residents.copy().values():
        resident.after_fork_in_parent()


def _after_fork_in_child() -> None:
    for resident in _residents.copy().values():
        resident.after_fork_in_child()


def _at_exit() -> None:
    wait([resident.close() for resident in _residents.copy().values()], _MAX_WAIT_SECONDS)


atexit.register(_at_exit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
