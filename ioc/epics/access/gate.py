"""What every protocol asks before it serves a client."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ioc.epics.access.put_log import PutLogger
from ioc.epics.access.rules import AccessRules, Identity, Rights
from ioc.epics.records.channel import Channel


class Guard(NamedTuple):
    """All of a channel that rights depend on."""

    group: str
    level: int
    writable: bool

    @classmethod
    def of(cls, channel: Channel) -> "Guard":
        return cls(channel.record.raw_field("ASG"), int(channel.field != "VAL"), channel.writable)


@dataclass(frozen=True, slots=True)
class Gate:
    access: AccessRules | None
    read_only: bool
    put_logger: PutLogger | None
    put_watchers: list[PutLogger] = field(default_factory=list)
    """Each is told of every put, whether or not the rules have it logged."""

    def rights(self, guard: Guard, client: Identity) -> Rights:
        writable = guard.writable and not self.read_only
        if self.access is None:
            return Rights(read=True, write=writable, logged=True)
        rights = self.access.rights(guard.group, guard.level, client)
        return rights._replace(write=rights.write and writable)

    @contextmanager
    def following(self, review: Callable[[], None]) -> Iterator[None]:
        """Meanwhile, call `review` whenever any right may have changed."""
        listeners = self.access.listeners if self.access else []
        listeners.append(review)
        try:
            yield
        finally:
            listeners.remove(review)
