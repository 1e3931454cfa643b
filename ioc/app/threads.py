"""Work that waits for a disk, away from the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def start_in_thread(job: Callable[[], T], name: str) -> asyncio.Future[T]:
    """Not in asyncio's own threads: one that a dead disk holds would keep the IOC from ending."""
    done = Future[T]()
    done.set_running_or_notify_cancel()

    def work() -> None:
        try:
            done.set_result(job())
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, name=name, daemon=True).start()
    return asyncio.wrap_future(done)
