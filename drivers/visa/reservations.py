"""Exclusive use of several instruments by one task: fair, re-entrant and free of deadlock.

A task that holds some instruments may go on to use others of its link, so taking them in order is
not enough. The banker's rule is: a hold is granted only if all holders could still finish one after
another, even if each then asked for everything within its reach.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

Names = frozenset[str]


@dataclass(eq=False)
class _Hold:
    task: object
    names: Names
    reach: Names  # what the task may ask for before it lets go
    granted: asyncio.Event = field(default_factory=asyncio.Event)


class Reservations:
    def __init__(self) -> None:
        self._holds: list[_Hold] = []  # granted or waiting, the oldest first

    @asynccontextmanager
    async def hold(self, names: Names, reach: Names = frozenset()) -> AsyncIterator[None]:
        """Take all of `names` at once. Inside, the task may take any of `reach` as well."""
        hold = _Hold(asyncio.current_task(), names, reach)
        self._holds.append(hold)
        try:
            self._grant()
            await hold.granted.wait()
            yield
        finally:
            self._holds.remove(hold)
            self._grant()

    def _grant(self) -> None:
        granted = [hold for hold in self._holds if hold.granted.is_set()]
        promised: set[str] = set()  # to older requests
        unsafe_waits = False
        for hold in self._holds:
            if hold.granted.is_set():
                continue
            taken = any(hold.names & other.names for other in granted if other.task != hold.task)
            # A holder goes first: those ahead of it may be waiting for it.
            queued = not any(other.task == hold.task for other in granted) and bool(
                hold.names & promised or (unsafe_waits and hold.reach)
            )
            if taken or queued:
                promised |= hold.names
            elif hold.reach and not _can_finish([*granted, hold]):
                promised |= hold.names
                unsafe_waits = True
            else:
                hold.granted.set()
                granted.append(hold)


def _can_finish(holds: list[_Hold]) -> bool:
    holds = [hold for hold in holds if hold.reach]  # the others end by themselves
    while holds:
        blocked = {
            hold.task
            for hold in holds
            if any(hold.reach & other.names for other in holds if other.task != hold.task)
        }
        if all(hold.task in blocked for hold in holds):
            return False
        holds = [hold for hold in holds if hold.task in blocked]
    return True
