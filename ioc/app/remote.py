"""Looks at a running IOC from outside, over Channel Access."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from caproto import DEFAULT_PROTOCOL_VERSION, AccessRights, ChannelType
from caproto.asyncio.client import Context

from ioc.app.network import loopback_defaults
from ioc.config import Config

Address = tuple[str, int]


@dataclass
class Seen:
    """The events of one PV, as text in the record's own precision."""

    texts: list[str] = field(default_factory=list)
    severity: int = 0
    forbidden: bool = False  # it is there, but the access rules do not let us read it


def observe(
    where: Config | Address, names: Iterable[str], enough: Callable[[Seen], bool], timeout_s: float
) -> dict[str, Seen]:
    """Monitor PVs until each has given `enough`, or the time is up.

    They are at a server's TCP address, or else are searched for as suits a configuration.
    """
    address = where if isinstance(where, tuple) else None
    if isinstance(where, tuple):  # caproto looks nowhere but in the environment
        os.environ.update(EPICS_CA_ADDR_LIST=where[0], EPICS_CA_AUTO_ADDR_LIST="NO")
    else:
        os.environ.update(loopback_defaults(where, os.environ))
    logging.getLogger("caproto").setLevel(logging.CRITICAL)
    seen = {name: Seen() for name in names}
    asyncio.run(_observe(seen, enough, timeout_s, address))
    return seen


async def _observe(
    seen: dict[str, Seen], enough: Callable[[Seen], bool], timeout_s: float, address: Address | None
) -> None:
    done = asyncio.Event()
    waiting = set(seen)

    async def note(subscription: Any, response: Any) -> None:
        name = subscription.pv.name
        seen[name].texts.append(bytes(response.data[0]).decode(errors="replace"))
        seen[name].severity = int(response.metadata.severity)
        review(name)

    async def note_rights(pv: Any, rights: AccessRights) -> None:
        seen[pv.name].forbidden = AccessRights.READ not in rights
        if seen[pv.name].forbidden:
            review(pv.name)

    def review(name: str) -> None:
        if enough(seen[name]):
            waiting.discard(name)
        if not waiting:
            done.set()

    async with _client() as context:
        if address:  # as if a search had been answered from there
            context.broadcaster.server_protocol_versions[address] = DEFAULT_PROTOCOL_VERSION
            for name in seen:
                context.broadcaster.results.mark_name_found(name, address)
        pvs = await context.get_pvs(*seen, access_rights_callback=note_rights)
        subscriptions = [pv.subscribe(data_type=ChannelType.TIME_STRING) for pv in pvs]
        for subscription in subscriptions:
            subscription.add_callback(note)
        with suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), timeout_s)
        for subscription in subscriptions:
            with suppress(Exception):
                await subscription.clear()


@asynccontextmanager
async def _client() -> AsyncIterator[Any]:
    context = Context(client_name="phaseref")  # a container's user may have no name of its own
    try:
        yield context
    finally:
        with suppress(Exception):  # what was seen stands, however the parting goes
            await asyncio.wait_for(context.disconnect(), 1.0)
