"""The pvAccess server, which makes a PV for each channel that a client opens.

pvxs calls us on threads of its own. There we only look names up, and hand the rest to the loop.
"""

import asyncio
import contextlib
import logging
import os
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from p4p.server import DynamicProvider, StaticProvider
from p4p.server import Server as Pvxs
from p4p.server.raw import SharedPV

from ioc.epics.access.client_put import ClientPut
from ioc.epics.access.gate import Gate, Guard
from ioc.epics.access.rules import Identity
from ioc.epics.fields.field import Kind
from ioc.epics.network import ServerError
from ioc.epics.pva.feed import Batch, Feed
from ioc.epics.pva.network import read_network
from ioc.epics.pva.normative import Layout
from ioc.epics.records.channel import Channel, find_channel
from ioc.epics.records.database import Database

log = logging.getLogger("phaseref.pva")

_FLUSH_S = 0.05  # for pvxs to send the last events and answers; it cannot be asked whether it has


class _Opened:
    """One client's channel, and the handler of its PV."""

    def __init__(self, server: "PvaServer", channel: Channel, peer: str) -> None:
        self._server = server
        self.channel = channel
        self.guard = Guard.of(channel)
        self.address = peer.rpartition(":")[0].strip("[]").removeprefix("::ffff:")
        self.feed: Feed | None = None
        self.is_closing = False
        self.pv = SharedPV(handler=self)

    def onFirstConnect(self, _pv: SharedPV) -> None:
        self._server.hand_over(self._server.admit, self)

    def onLastDisconnect(self, _pv: SharedPV) -> None:
        self._server.hand_over(self._server.release, self)

    def put(self, _pv: SharedPV, operation: Any) -> None:
        self._server.hand_over(self._server.put, self, operation)


class PvaServer:
    """Serves a database on the running event loop, behind the gate of a Channel Access server."""

    def __init__(
        self, database: Database, gate: Gate, environ: Mapping[str, str] = os.environ
    ) -> None:
        self.interfaces: tuple[str, ...] = ()
        self.port = 0
        self._database = database
        self._environ = environ
        self._gate = gate
        self._opened: set[_Opened] = set()  # pvxs holds no reference to a PV's handler
        self._feeds: dict[Channel, Feed] = {}
        self._batch = Batch()
        self._resources = contextlib.ExitStack()
        # Nor does it hold one to a provider. The second only gives `pvlist` the names.
        self._providers = (DynamicProvider("phaseref", self), StaticProvider("names"))

    async def start(self) -> None:
        """Start to serve, or raise ServerError."""
        network = read_network(self._environ)
        for warning in network.warnings:
            log.warning("%s", warning)
        self._loop = asyncio.get_running_loop()
        never_opened = SharedPV()
        for name in self._database:
            self._providers[1].add(name, never_opened)
        providers = [(provider, order) for order, provider in enumerate(self._providers)]
        try:
            server = Pvxs(providers, conf=network.settings, useenv=False)
        except RuntimeError as error:
            raise ServerError(
                f"cannot serve pvAccess on {' '.join(network.interfaces)}: {error}; "
                "check EPICS_PVAS_INTF_ADDR_LIST and EPICS_PVAS_BROADCAST_PORT"
            ) from None
        self._resources.callback(server.stop)
        self._resources.enter_context(self._gate.following(self._review_rights))
        self.interfaces = network.interfaces
        self.port = int(server.conf()["EPICS_PVAS_SERVER_PORT"])

    async def stop(self) -> None:
        await asyncio.sleep(_FLUSH_S if self._opened else 0)
        self._resources.close()
        await asyncio.sleep(0)

    # On pvxs's threads:

    def testChannel(self, name: str) -> bool:
        return find_channel(self._database, name) is not None

    def makeChannel(self, name: str, peer: str) -> SharedPV | None:
        channel = find_channel(self._database, name)
        return _Opened(self, channel, peer).pv if channel else None

    def hand_over(self, function: Callable[..., None], *arguments: Any) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has ended
            self._loop.call_soon_threadsafe(function, *arguments)

    # On the loop:

    def admit(self, opened: _Opened) -> None:
        self._opened.add(opened)
        self._permit(opened, self._may_read(opened.guard, opened.address))

    def release(self, opened: _Opened) -> None:
        self._opened.discard(opened)
        self._unfeed(opened)

    def put(self, opened: _Opened, operation: Any) -> None:
        channel, layout = opened.channel, Layout(opened.channel)
        request, value = operation.pvRequest(), operation.value()
        process, blocks = _option(request, "process"), _option(request, "block")
        try:
            client = Identity(opened.address, operation.account())
        except UnicodeDecodeError:
            client = Identity(opened.address)
        answered = False

        def decode() -> Any:
            if process is False and channel.field == "VAL":
                raise ValueError("a value cannot be put without acting on it; drop process=false")
            return 1 if channel is not opened.channel else layout.take(value)

        def answer(refusal: str | None) -> None:
            nonlocal answered
            if not answered:
                answered = True
                self._batch.flush()  # so that a get which follows sees what the put did
                operation.done(error=refusal)

        if process and not value.changedSet():  # how a client asks only to process
            channel = Channel(channel.record, "PROC", Kind.UCHAR, 1)
        rights = self._gate.rights(Guard.of(channel), client)
        ClientPut(channel, client, rights, self._gate).run(decode, answer)
        if not blocks:
            answer(None)

    def _may_read(self, guard: Guard, address: str) -> bool:
        """p4p names the user only with a put, so reading needs a rule that holds for any user."""
        return self._gate.rights(guard, Identity(address)).read

    def _review_rights(self) -> None:
        may_read = cache(self._may_read)
        for opened in list(self._opened):
            self._permit(opened, may_read(opened.guard, opened.address))

    def _permit(self, opened: _Opened, may_read: bool) -> None:
        """A client that may not read finds a PV that never opens, since p4p cannot refuse it."""
        channel = opened.channel
        if may_read and not opened.feed and not opened.is_closing:
            opened.feed = self._feeds.get(channel) or Feed(channel, self._batch)
            if not channel.filters.thinning:  # or else it remembers what one client was sent
                self._feeds[channel] = opened.feed
            opened.feed.add(opened.pv)
        elif opened.feed and not may_read:
            self._unfeed(opened)
            opened.is_closing = True
            opened.pv.close()

    def _unfeed(self, opened: _Opened) -> None:
        if feed := opened.feed:
            opened.feed = None
            feed.remove(opened.pv)
            if not feed.pvs:
                self._feeds.pop(feed.channel, None)


def _option(request: Any, name: str) -> bool | None:
    text = str(request.get(f"record._options.{name}")).lower()
    return {"true": True, "1": True, "false": False, "0": False}.get(text)
