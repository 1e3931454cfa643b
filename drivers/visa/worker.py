"""One thread for one instrument's blocking calls."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_Entry = tuple[Callable[[], Any], Callable[[Any], None], asyncio.AbstractEventLoop]

THREAD_PREFIX = "instrument "


class Worker:
    """Starts with its first job. Unlike an executor's, its thread cannot keep a process alive."""

    def __init__(self, name: str) -> None:
        self.started = False
        self._jobs: queue.SimpleQueue[_Entry | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=THREAD_PREFIX + name, daemon=True)

    def start(self, job: Callable[[], T], done: Callable[[T | Exception], None]) -> None:
        """`done` is called on the event loop, with the job's result or what it raised."""
        self._jobs.put((job, done, asyncio.get_running_loop()))
        if not self.started:
            self.started = True
            self._thread.start()

    def submit(self, job: Callable[[], T]) -> "asyncio.Future[T | Exception]":
        future: asyncio.Future[T | Exception] = asyncio.get_running_loop().create_future()
        self.start(job, lambda outcome: None if future.done() else future.set_result(outcome))
        return future

    def stop(self) -> None:
        """End the thread after the jobs that it has."""
        self._jobs.put(None)

    def _serve(self) -> None:
        while entry := self._jobs.get():
            job, done, loop = entry
            try:
                outcome = job()
            except Exception as error:
                outcome = error
            with contextlib.suppress(RuntimeError):  # the event loop has ended
                loop.call_soon_threadsafe(done, outcome)
