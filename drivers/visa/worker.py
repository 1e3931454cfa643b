"""One thread for one instrument's blocking calls."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

THREAD_PREFIX = "instrument "


class Worker:
    """Starts with its first job. Unlike an executor's, its thread cannot keep a process alive."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=THREAD_PREFIX + name, daemon=True)

    @property
    def started(self) -> bool:
        return self._thread.ident is not None

    def submit(self, job: Callable[[], T]) -> "asyncio.Future[T | Exception]":
        """The future's result is the job's, or the exception that it raised."""
        future: asyncio.Future[T | Exception] = asyncio.get_running_loop().create_future()
        self._jobs.put((job, future))
        if not self.started:
            self._thread.start()
        return future

    def stop(self) -> None:
        """End the thread after the jobs that it has."""
        self._jobs.put(None)

    def _serve(self) -> None:
        while entry := self._jobs.get():
            job, future = entry
            try:
                outcome = job()
            except Exception as error:
                outcome = error
            with contextlib.suppress(RuntimeError):  # the event loop has ended
                future.get_loop().call_soon_threadsafe(_settle, future, outcome)


def _settle(future: "asyncio.Future[Any]", outcome: object) -> None:
    if not future.cancelled():
        future.set_result(outcome)
