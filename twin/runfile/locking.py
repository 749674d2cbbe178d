"""The lock that a writer holds, which the system releases however its process ends."""

import fcntl
import struct
import time
from typing import IO

# Linux's locks on an open file can be probed without being taken, and do not stand in the way of
# HDF5's own, so other tools can read a live file. Elsewhere there is only flock.
_OPEN_FILE_LOCKS = hasattr(fcntl, "F_OFD_SETLK")
_WHOLE_FILE = struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0)


def lock(file: IO[bytes]) -> bool:
    """Lock `file` until it is closed. False if someone else has it."""
    for _ in range(3):
        try:
            if _OPEN_FILE_LOCKS:
                fcntl.fcntl(file, fcntl.F_OFD_SETLK, _WHOLE_FILE)
            else:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            time.sleep(0.02)  # it may be only a probe
        else:
            return True
    return False


def is_locked(file: IO[bytes]) -> bool:
    if _OPEN_FILE_LOCKS:
        holder = fcntl.fcntl(file, fcntl.F_OFD_GETLK, _WHOLE_FILE)
        return struct.unpack_from("h", holder)[0] != fcntl.F_UNLCK
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    fcntl.flock(file, fcntl.LOCK_UN)
    return False
