"""Runs a record's put handler, and makes later puts wait for a slow one."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Generator
from functools import partial
from typing import Any

MAX_QUEUED_PUTS = 1000

log = logging.getLogger("phaseref.ca")

PutHandler = Callable[[Any], Awaitable[None] | None]


class PutRefused(Exception):
    """A put was not carried out. The message is the reason, for the client and the log."""


class Finished:
    """What a put returns when nothing is left to wait for."""

    def __await__(self) -> Generator[Any, None, None]:
        yield from ()


class PutQueue:
    """The puts to one record that are under way or waiting."""

    __slots__ = ("_name", "_running", "_waiting")

    def __init__(self, name: str) -> None:
        self._name = name
        self._running: set[asyncio.Future[None]] = set()  # the loop holds tasks only weakly
        self._waiting: deque[tuple[PutHandler, Any, asyncio.Future[None]]] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def submit(self, handler: PutHandler, value: Any, queue: bool) -> asyncio.Future[None] | None:
        """Return None if the put is done, or else a future that can fail with PutRefused."""
        if len(self._waiting) + len(self._running) >= MAX_QUEUED_PUTS:
            raise PutRefused(f"{MAX_QUEUED_PUTS} earlier puts are still waiting")
        if queue and self._running:
            outcome = asyncio.get_running_loop().create_future()
            self._waiting.append((handler, value, outcome))
            return outcome
        work = self._start(handler, value)
        if work is None:
            return None
        outcome = work.get_loop().create_future()
        work.add_done_callback(partial(self._finish, outcome))
        return outcome

    def _start(self, handler: PutHandler, value: Any) -> asyncio.Future[None] | None:
        try:
            awaitable = handler(value)
            if awaitable is None:
                return None
            work = asyncio.ensure_future(awaitable)
        except Exception as error:
            raise self._as_refusal(error) from None
        self._running.add(work)
        return work

    def _finish(self, outcome: asyncio.Future[None], work: asyncio.Future[None]) -> None:
        self._running.discard(work)
        error = PutRefused("the work was cancelled") if work.cancelled() else work.exception()
        if error:
            outcome.set_exception(self._as_refusal(error))
        else:
            outcome.set_result(None)
        while self._waiting and not self._running:
            self._start_next(*self._waiting.popleft())

    def _start_next(self, handler: PutHandler, value: Any, outcome: asyncio.Future[None]) -> None:
        try:
            work = self._start(handler, value)
        except PutRefused as refusal:
            outcome.set_exception(refusal)
            return
        if work is None:
            outcome.set_result(None)
        else:
            work.add_done_callback(partial(self._finish, outcome))

    def _as_refusal(self, error: BaseException) -> PutRefused:
        if isinstance(error, PutRefused):
            return error
        log.error("The put handler of %s failed", self._name, exc_info=error)
        return PutRefused(f"internal error: {error!r}")
