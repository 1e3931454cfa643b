"""The history's way to the disk: in threads, and only while it can spare the room."""

import asyncio
import os
from collections.abc import Callable
from typing import TypeVar

from ioc.app.history.display import HistoryStatus
from ioc.app.history.store import HistoryError
from ioc.app.state.folder import StateFolder
from ioc.app.threads import start_in_thread

T = TypeVar("T")

SLOW_S = 5.0
RETRY_S = 2.0
PAUSE_S = 0.2  # between writes, so that a storm of events is no storm on the disk
RESERVE_BYTES = 16 * 2**20  # left to the saved state; of a small disk, a twentieth


class Writer:
    """One task that writes whatever waits. A subclass says what and how."""

    what = ""

    def __init__(self, folder: StateFolder, status: HistoryStatus) -> None:
        self.folder, self.status = folder, status
        self.wake = asyncio.Event()
        self._ending = False

    async def run(self) -> None:
        """Ends only after `end`, with one more attempt."""
        while True:
            last, pause_s = self._ending, PAUSE_S
            self.wake.clear()
            try:
                await self.write()
                self.status.mended(self.what)
            except Exception as error:  # not only the disk's: no history is worth the loops
                self.report(error)
                self.wake.set()
                pause_s = RETRY_S
            if last:
                return
            while pause_s > 0 and not self._ending:
                await asyncio.sleep(PAUSE_S)
                pause_s -= PAUSE_S
            if not self._ending:
                await self.wake.wait()

    def end(self) -> None:
        self._ending = True
        self.wake.set()

    async def write(self) -> None:
        raise NotImplementedError

    def report(self, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or error
        message = f"The {self.what} cannot be kept in {self.folder.path}: {cause}"
        self.status.failed(self.what, str(error) if isinstance(error, HistoryError) else message)

    async def in_thread(self, job: Callable[[], T]) -> T:
        """Reports a disk that is slow, and goes on waiting for it."""
        outcome = start_in_thread(job, self.what)
        try:
            if not (await asyncio.wait([outcome], timeout=SLOW_S))[0]:
                self.report(OSError("the disk does not answer"))
            return await outcome
        finally:
            outcome.cancel()  # or a thread that outlives the event loop would call into it

    def check_room(self, size_bytes: int = 0) -> None:
        """Raises OSError. For a thread."""
        disk = os.statvfs(self.folder.path)
        if not self.folder.held():
            raise OSError("this IOC does not hold that folder")
        if not os.access(self.folder.path, os.W_OK):
            raise OSError("it is read-only")
        reserve = min(RESERVE_BYTES, disk.f_blocks * disk.f_frsize // 20)
        if disk.f_blocks and disk.f_bavail * disk.f_frsize < reserve + size_bytes:
            raise OSError("the disk is full, or so nearly that the rest is for the saved state")
