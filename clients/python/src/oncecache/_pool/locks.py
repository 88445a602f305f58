import errno
import os
import struct
import sys
from pathlib import Path

from oncecache._pool.layout import FILE_MODE

if sys.platform != "win32":
    import fcntl


def take_lock(path: Path, *, exclusive: bool, create: bool = False) -> int | None:
    """Returns the descriptor that holds the lock until it is closed, or None if somebody else has the lock."""
    descriptor = os.open(path, os.O_RDWR | os.O_NOFOLLOW | (os.O_CREAT if create else 0), FILE_MODE)
    try:
        if sys.platform == "linux":
            kind = fcntl.F_WRLCK if exclusive else fcntl.F_RDLCK
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, 0, 0, 0, 0))
        else:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return None
        raise
    return descriptor
