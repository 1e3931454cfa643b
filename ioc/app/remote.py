"""Looks at a running IOC from outside, over Channel Access."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from caproto import ChannelType
from caproto.asyncio.client import Context

from ioc.app.network import loopback_defaults
from ioc.config import Config


@dataclass
class Seen:
    """The events of one PV, as text in the record's own precision."""

    texts: list[str] = field(default_factory=list)
    severity: int = 0


def observe(
    config: Config, names: Iterable[str], enough: Callable[[Seen], bool], timeout_s: float
) -> dict[str, Seen]:
    """Monitor PVs until each has given `enough`, or the time is up."""
    os.environ.update(loopback_defaults(config, os.environ))  # caproto looks nowhere else
    logging.getLogger("caproto").setLevel(logging.CRITICAL)
    seen = {name: Seen() for name in names}
    asyncio.run(_observe(seen, enough, timeout_s))
    return seen


async def _observe(seen: dict[str, Seen], enough: Callable[[Seen], bool], timeout_s: float) -> None:
    done = asyncio.Event()
    waiting = set(seen)

    async def note(subscription: Any, response: Any) -> None:
        name = subscription.pv.name
        seen[name].texts.append(bytes(response.data[0]).decode(errors="replace"))
        seen[name].severity = int(response.metadata.severity)
        if enough(seen[name]):
            waiting.discard(name)
        if not waiting:
            done.set()

    async with _client() as context:
        subscriptions = [
            pv.subscribe(data_type=ChannelType.TIME_STRING) for pv in await context.get_pvs(*seen)
        ]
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
