"""Reads the history for browsers: off the event loop, one job at a time, and once for all."""

import asyncio
import time
from collections.abc import Callable, Hashable

from ioc.app.history import HistoryError
from ioc.app.threads import start_in_thread

FRESH_S = 2.0
PATIENCE_S = 8.0  # less than a connection's


class Disk:
    def __init__(self) -> None:
        self._job: asyncio.Future[bytes | None] | None = None
        self._answers: dict[Hashable, tuple[float, asyncio.Future[bytes | None]]] = {}

    async def read(self, key: Hashable, job: Callable[[], bytes | None]) -> bytes | None:
        """Callers take turns. Raises `HistoryError`."""
        try:
            async with asyncio.timeout(PATIENCE_S):
                if self._job:  # whose caller may have left
                    await asyncio.wait([self._job])
                now_s = time.monotonic()
                self._answers = {k: v for k, v in self._answers.items() if now_s < v[0]}
                if key not in self._answers:
                    self._job = start_in_thread(job, "web history")
                    self._answers[key] = now_s + FRESH_S, self._job
                return await asyncio.shield(self._answers[key][1])
        except TimeoutError:
            raise HistoryError("the disk does not answer") from None
