"""Carries pvxs's calls to the event loop, in order, without crowding out the links."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Final

_TURN_S: Final = 0.002  # a client may open thousands of channels at once, which takes seconds


class Inbox:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._calls: deque[tuple[Callable[..., None], tuple[Any, ...]]] = deque()
        self._is_due = False

    def add(self, function: Callable[..., None], *arguments: Any) -> None:
        """Any thread may call it."""
        self._calls.append((function, arguments))
        self._wake()

    def _wake(self) -> None:
        if self._calls and not self._is_due:
            self._is_due = True
            with contextlib.suppress(RuntimeError):  # the loop has ended
                self._loop.call_soon_threadsafe(self._work)

    def _work(self) -> None:
        end_s = time.monotonic() + _TURN_S
        try:
            while self._calls:
                function, arguments = self._calls.popleft()
                function(*arguments)
                if time.monotonic() > end_s:
                    break
        finally:
            self._is_due = False  # before the last look, or a call could be left lying
            self._wake()
