"""The one owner of an instrument: it connects, runs one operation at a time, and recovers."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

from drivers.roles import DeviceError, Failure
from drivers.visa.driver import ChannelError, Driver, WrongInstrumentError
from drivers.visa.health import HealthRecord
from drivers.visa.ownership import InUseError, Ownership
from drivers.visa.transport import quoted
from drivers.visa.worker import Worker

T = TypeVar("T")

FIRST_RETRY_S = 0.2
LONGEST_RETRY_S = 3.0
POLL_S = 2.0  # TCP's keep-alive would take minutes to notice a dead peer
GRACE_S = 1.0  # a call that overruns its own deadline by this much is stuck
LOADING_S = 10.0  # for importing a library on a busy host
CLOSING_S = 0.5
BREAKING = (Failure.DISCONNECTED, Failure.TIMEOUT, Failure.GARBLED)


class Instrument:
    def __init__(self, name: str, driver: Driver[Any], ownership: Ownership | None = None) -> None:
        self.name = name
        self.driver = driver
        self.address = driver.address()
        self.health = HealthRecord(name)
        self._ownership = ownership or Ownership()
        self._worker = Worker(name)
        self._turn = asyncio.Lock()
        self._operation: asyncio.Task[Any] | None = None
        self._cleanup: asyncio.Future[Any] | None = None
        self._loading_s = LOADING_S
        self._prepared = False
        self._closed = False
        self._outage = DeviceError(Failure.DISCONNECTED, f"{name}: not connected")
        self._retry_s = FIRST_RETRY_S
        self._retry_at_s = -math.inf
        self._used_at_s = -math.inf

    async def call(self, work: Callable[[], T], work_s: float = 0.0) -> T:
        """Run a channel's blocking code, which should take up to `work_s`, once set up."""
        return await self._take_turn(work, work_s, prepare=True)

    async def identify(self) -> str:
        """Check who is there, changing nothing on the instrument."""
        return await self._take_turn(self._same_identity, 0.0, prepare=False)

    async def check(self) -> str:
        """Identify, and also see that the channels in use exist."""
        identity = await self.identify()
        await self._take_turn(self.driver.check, 0.0, prepare=False)
        return identity

    async def take(self) -> str | None:
        """Make it this IOC's before its first use. If another has it, say so."""
        outcome = await self._worker.submit(self._own)
        return f"{self._where}: {outcome}" if isinstance(outcome, InUseError) else None

    def fault(self, failure: Failure, message: str) -> DeviceError:
        """Count a failure that was found in what the instrument returned."""
        return self._note(ChannelError(failure, message))

    async def watch(self) -> None:
        """Until cancelled, poll while idle and reconnect while lost."""
        while not self._closed:
            due_s = self._used_at_s + POLL_S if self.health.now.connected else self._retry_at_s
            if time.monotonic() < due_s or self._turn.locked():
                await asyncio.sleep(FIRST_RETRY_S)
                continue
            try:
                await self.identify()
            except DeviceError:  # it is in the health
                await asyncio.sleep(FIRST_RETRY_S)

    async def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._outage = DeviceError(Failure.DISCONNECTED, f"{self.name}: closed")
        if self._operation and not self._operation.done():
            self.driver.abort()
            self._operation.cancel()
        if self._worker.started:
            closing = self._worker.submit(self.driver.close)
            self._worker.stop()
            await asyncio.wait([closing], timeout=CLOSING_S)
        self._ownership.take(self.name, set())

    @property
    def _where(self) -> str:
        return " at ".join(filter(None, [self.name, self.driver.settings.resource]))

    def _own(self) -> None:
        places = self.driver.places()
        if not self._closed:
            self._ownership.take(self.name, places)

    def _connect(self) -> str:
        self._own()  # anew, since a host's name or a port's link may lead elsewhere by now
        return self.driver.connect()

    async def _take_turn(self, work: Callable[[], T], work_s: float, prepare: bool) -> T:
        # An exchange that has begun is seen through even if its caller is cancelled, so that its
        # reply, or its failure, is never left for the next one.
        await self._turn.acquire()
        operation = asyncio.create_task(self._operate(work, work_s, prepare))
        self._operation = operation
        operation.add_done_callback(self._end_turn)
        await asyncio.wait([operation])
        if operation.cancelled():
            raise DeviceError(Failure.DISCONNECTED, f"{self.name}: closed")
        return operation.result()

    def _end_turn(self, operation: "asyncio.Task[Any]") -> None:
        if not operation.cancelled():
            operation.exception()  # seen, though its caller may have gone
        self._used_at_s = time.monotonic()
        self._turn.release()

    async def _operate(self, work: Callable[[], T], work_s: float, prepare: bool) -> T:
        waiting = time.monotonic() < self._retry_at_s or (
            self._cleanup and not self._cleanup.done()
        )
        if self._closed or waiting:
            raise DeviceError(self._outage.failure, str(self._outage))
        try:
            if not self.health.now.connected:
                start_s = time.monotonic()
                loading_s, self._loading_s = self._loading_s, 0.0
                identity = await self._run(self._connect, loading_s)
                self.health.connected(identity, time.monotonic() - start_s)
            if prepare and not self._prepared:
                await self._run(self.driver.prepare, 0.0)
                self._prepared = True
            start_s = time.monotonic()
            result = await self._run(work, work_s)
        except DeviceError as error:
            raise self._note(error) from error
        self._retry_s = FIRST_RETRY_S
        self.health.succeeded(time.monotonic() - start_s)
        return result

    async def _run(self, job: Callable[[], T], work_s: float) -> T:
        """Run a job in the thread, under a watchdog: a library's time-out is no deadline."""
        future = self._worker.submit(job)
        limit_s = time.monotonic() + work_s + self.driver.settings.timeout_s
        while not future.done():
            left_s = max(limit_s, self.driver.due_s()) + GRACE_S - time.monotonic()
            await asyncio.wait([future], timeout=max(left_s, 0.01))
            if left_s <= 0 and not future.done():
                self.driver.abort()
                raise DeviceError(Failure.TIMEOUT, "is stuck in an exchange")
        outcome = future.result()
        if isinstance(outcome, DeviceError):
            raise outcome
        if isinstance(outcome, Exception):
            raise DeviceError(Failure.GARBLED, f"its driver failed: {outcome!r}") from outcome
        return outcome

    def _note(self, error: DeviceError) -> DeviceError:
        """Act on a failure, and return it with the instrument's name."""
        breaks = error.failure in BREAKING
        if isinstance(error, ChannelError) or (self.health.now.connected and not breaks):
            named = DeviceError(error.failure, f"{self.name}: {error}")
            if error.failure is Failure.REFUSED:
                self._prepared = False  # a power cycle does not break a serial or GPIB connection
            elif self.health.now.connected:
                self._retry_s = FIRST_RETRY_S
                self.health.succeeded(self.health.now.latency_s)  # only its signal is bad
            self.health.failed(named)
            return named
        self._outage = DeviceError(error.failure, f"{self._where}: {error}")
        self._prepared = False
        self._cleanup = self._worker.submit(self.driver.disconnect)
        self._retry_at_s = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
        self.health.lost(
            self._outage, stranger=isinstance(error, WrongInstrumentError | InUseError)
        )
        return DeviceError(error.failure, str(self._outage))

    def _same_identity(self) -> str:
        identity = self.driver.identify()
        if identity != self.health.now.identity:
            raise DeviceError(Failure.GARBLED, f"now calls itself {quoted(identity)}")
        return identity
