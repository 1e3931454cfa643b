"""Exclusive use of several instruments by one task: fair, re-entrant and free of deadlock.

A task that holds some instruments may go on to use others of its link, so taking them in order is
not enough. The banker's rule is: a hold is granted only if all holders could still finish one after
another, even if each then asked for everything within its reach.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable

Names = frozenset[str]


class _Hold:
    """A request, which `async with` waits for and then keeps."""

    __slots__ = ("_ask", "_drop", "granted", "names", "reach", "task", "waiter")

    def __init__(self, names: Names, reach: Names, ask: "_Hook", drop: "_Hook") -> None:
        self.names = names
        self.reach = reach  # what the task may ask for before it lets go
        self.task: object = None
        self.granted = False
        self.waiter: asyncio.Future[None] | None = None
        self._ask, self._drop = ask, drop

    def grant(self) -> None:
        self.granted = True
        if self.waiter and not self.waiter.done():
            self.waiter.set_result(None)

    async def __aenter__(self) -> None:
        self.task = asyncio.current_task()
        self._ask(self)
        if not self.granted:
            self.waiter = asyncio.get_running_loop().create_future()
            try:
                await self.waiter
            except BaseException:
                self._drop(self)
                raise

    async def __aexit__(self, *_: object) -> None:
        self._drop(self)


_Hook = Callable[[_Hold], None]


class Reservations:
    def __init__(self) -> None:
        self._holds: dict[_Hold, None] = {}  # granted or waiting, the oldest first
        self._wanted: defaultdict[str, int] = defaultdict(int)  # by how many of them
        self._waiting = 0

    def hold(self, names: Names, reach: Names = frozenset()) -> _Hold:
        """Take all of `names` at once. Inside, the task may take any of `reach` as well."""
        return _Hold(names, reach, self._ask, self._drop)

    def _ask(self, hold: _Hold) -> None:
        """The usual request, for what nobody else wants, costs the same however many there are."""
        self._holds[hold] = None
        contested = bool(hold.reach)
        for name in hold.names:
            contested |= self._wanted[name] > 0
            self._wanted[name] += 1
        if contested:
            self._waiting += 1
            self._grant()
        else:
            hold.granted = True

    def _drop(self, hold: _Hold) -> None:
        del self._holds[hold]
        for name in hold.names:
            self._wanted[name] -= 1
        self._waiting -= not hold.granted
        if self._waiting:
            self._grant()

    def _grant(self) -> None:
        granted = [hold for hold in self._holds if hold.granted]
        promised: set[str] = set()  # to older requests
        unsafe_waits = False
        for hold in self._holds:
            if hold.granted:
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
                hold.grant()
                self._waiting -= 1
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
