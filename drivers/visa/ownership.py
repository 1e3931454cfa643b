"""Keeps two processes on one host from using the same instrument.

To own a place is to listen on a socket of that name in Linux's abstract namespace. That needs no
file, is the same for every user, and ends with the process, however it dies. The kernel tells a
caller who listens. Processes in different network namespaces do not see each other's names.
"""

import contextlib
import errno
import hashlib
import pwd
import socket
import struct
import threading
from collections.abc import Set

from drivers.roles import DeviceError, Failure

PEER_CREDENTIALS = struct.Struct("iII")  # pid, uid, gid


class InUseError(DeviceError):
    """Another process has an instrument."""

    def __init__(self, message: str) -> None:
        super().__init__(Failure.DISCONNECTED, message)


class Ownership:
    """The places that one IOC's instruments hold. Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sockets: dict[str, socket.socket] = {}
        self._held: dict[str, Set[str]] = {}  # by instrument

    def take(self, instrument: str, places: Set[str]) -> None:
        """Hold these in place of what the instrument held, or else raise `InUseError`."""
        with self._lock:
            try:
                for place in sorted(places - self._sockets.keys()):
                    self._sockets[place] = _listen(place)
                self._held[instrument] = places
            finally:
                for place in self._sockets.keys() - set().union(*self._held.values()):
                    self._sockets.pop(place).close()

    def turn_callers_away(self) -> None:
        """Drop those who asked who we are: a full queue would tell the next one nothing."""
        with self._lock:
            for listener in self._sockets.values():
                with contextlib.suppress(OSError):
                    while True:
                        listener.accept()[0].close()


def _listen(place: str) -> socket.socket:
    name = f"\0phaseref-instrument-{hashlib.sha256(place.encode()).hexdigest()[:32]}"
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(name)
        listener.listen(socket.SOMAXCONN)
        listener.setblocking(False)
    except OSError as error:
        listener.close()
        if error.errno != errno.EADDRINUSE:
            raise
        what = place if place.startswith("PV ") else "it"
        raise InUseError(f"{what} is in use by {_holder(name)} on this host") from None
    return listener


def _holder(name: str) -> str:
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as caller:
        caller.setblocking(False)
        caller.connect(name)
        told = caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, PEER_CREDENTIALS.size)
        pid, uid, _ = PEER_CREDENTIALS.unpack(told)
        user = str(uid)
        with contextlib.suppress(KeyError):
            user = pwd.getpwuid(uid).pw_name
        return f"process {pid} of user {user}" if pid else "a process in another container"
    return "another process"
