"""Who is opening a channel.

p4p tells an ordinary provider only the address, and one of its gateway the user as well. pvxs
offers a new channel to each provider in turn, on one thread. So a gateway provider that comes first
and claims nothing can note the user for the next.
"""

import contextlib
import gc
from types import SimpleNamespace
from typing import Any

from p4p import _gw
from p4p._p4p import ClientProvider

from ioc.epics.access.rules import Identity


class Callers:
    def __init__(self) -> None:
        self._latest: tuple[str, str] | None = None  # peer and user
        # A gateway wants a client. One that was never set up has no socket.
        no_client = SimpleNamespace(_ctxt=ClientProvider.__new__(ClientProvider))
        was_collecting = gc.isenabled()
        gc.disable()  # another thread's collection would crash on the half-made provider
        try:
            self.provider = _gw.Provider("callers", no_client, self)
        finally:
            if was_collecting:
                gc.enable()

    def identify(self, peer: str) -> Identity:
        """Call it from the next provider's `makeChannel`. In doubt, the client has no user."""
        latest, self._latest = self._latest, None
        address = peer.rpartition(":")[0].strip("[]").removeprefix("::ffff:")
        return Identity(address, latest[1] if latest and latest[0] == peer else "")

    def testChannel(self, _name: bytes, _peer: str) -> int:
        """Ask to be spared that host's searches. The other providers still get them."""
        return int(self.provider.BanHost)

    def makeChannel(self, request: Any) -> None:
        self._latest = None
        with contextlib.suppress(UnicodeDecodeError):
            self._latest = (request.peer, request.account)
