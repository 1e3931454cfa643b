"""The pvAccess server, which makes a PV for each channel that a client opens.

pvxs calls us on threads of its own. There we only look names up, and hand the rest to the loop.
"""

import asyncio
import contextlib
import logging
import os
from collections.abc import Mapping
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
from ioc.epics.pva.callers import Callers
from ioc.epics.pva.feed import Batch, Feed
from ioc.epics.pva.inbox import Inbox
from ioc.epics.pva.network import read_network
from ioc.epics.pva.normative import Layout, no_read_access
from ioc.epics.records.channel import Channel, find_channel
from ioc.epics.records.database import Database

log = logging.getLogger("phaseref.pva")

_FLUSH_S = 0.05  # for pvxs to send the last events and answers; it cannot be asked whether it has


class _Opened:
    """One client's channel, and the handler of its PV."""

    def __init__(self, server: "PvaServer", channel: Channel, client: Identity) -> None:
        self._server = server
        self.channel = channel
        self.guard = Guard.of(channel)
        self.client = client
        self.may_read = False  # as it was opened: its type depends on that
        self.feed: Feed | None = None
        self.pv = SharedPV(handler=self)

    def onFirstConnect(self, _pv: SharedPV) -> None:
        self._server.inbox.add(self._server.admit, self)

    def onLastDisconnect(self, _pv: SharedPV) -> None:
        self._server.inbox.add(self._server.release, self)

    def put(self, _pv: SharedPV, operation: Any) -> None:
        self._server.inbox.add(self._server.put, self, operation)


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
        self._callers = Callers()
        self._names = StaticProvider("names")  # only for `pvlist`
        # Nor does it hold one to a provider.
        self._providers = (self._callers.provider, DynamicProvider("phaseref", self), self._names)

    async def start(self) -> None:
        """Start to serve, or raise ServerError."""
        network = read_network(self._environ)
        for warning in network.warnings:
            log.warning("%s", warning)
        self.inbox = Inbox(asyncio.get_running_loop())
        never_opened = SharedPV()
        for name in self._database:
            self._names.add(name, never_opened)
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
        return _Opened(self, channel, self._callers.identify(peer)).pv if channel else None

    # On the loop:

    def admit(self, opened: _Opened) -> None:
        self._opened.add(opened)
        opened.may_read = self._gate.rights(opened.guard, opened.client).read
        if not opened.may_read:
            opened.pv.open(no_read_access())
            return
        channel = opened.channel
        opened.feed = self._feeds.get(channel) or Feed(channel, self._batch)
        if not channel.filters.thinning:  # or else it remembers what one client was sent
            self._feeds[channel] = opened.feed
        opened.feed.add(opened.pv)

    def release(self, opened: _Opened) -> None:
        self._opened.discard(opened)
        if feed := opened.feed:
            opened.feed = None
            feed.remove(opened.pv)
            if not feed.pvs:
                self._feeds.pop(feed.channel, None)

    def put(self, opened: _Opened, operation: Any) -> None:
        channel, layout = opened.channel, Layout(opened.channel)
        request, value = operation.pvRequest(), operation.value()
        process, blocks = _option(request, "process"), _option(request, "block")
        answered = False

        def decode() -> Any:
            if not opened.may_read:
                return value["value"]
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
        rights = self._gate.rights(Guard.of(channel), opened.client)
        rights = rights._replace(write=rights.write and opened.may_read)
        ClientPut(channel, opened.client, rights, self._gate).run(decode, answer)
        if not blocks:
            answer(None)

    def _review_rights(self) -> None:
        """Close each channel that has gained or lost the right to read. Its client reopens it."""
        rights = cache(self._gate.rights)
        changed = [o for o in self._opened if rights(o.guard, o.client).read != o.may_read]
        for opened in changed:
            self.release(opened)
        if changed:  # each waits for pvxs, and thousands would hold up the loop
            asyncio.get_running_loop().run_in_executor(None, _close, changed)


def _close(channels: list[_Opened]) -> None:
    for opened in channels:
        opened.pv.close()


def _option(request: Any, name: str) -> bool | None:
    text = str(request.get(f"record._options.{name}")).lower()
    return {"true": True, "1": True, "false": False, "0": False}.get(text)
