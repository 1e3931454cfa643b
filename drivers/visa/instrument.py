"""The one owner of an instrument: it connects, runs one operation at a time, and recovers."""

import asyncio
import contextlib
import inspect
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from drivers.roles import DeviceError, Failure
from drivers.visa.driver import ChannelError, Driver, WrongInstrumentError
from drivers.visa.health import HealthRecord
from drivers.visa.ownership import InUseError, Ownership
from drivers.visa.scpi import LineDriver
from drivers.visa.talker import Talker
from drivers.visa.transport import Talk, quoted
from drivers.visa.worker import Worker

T = TypeVar("T")

FIRST_RETRY_S = 0.2
LONGEST_RETRY_S = 3.0
POLL_S = 2.0  # TCP's keep-alive would take minutes to notice a dead peer
GRACE_S = 1.0  # a call that overruns its own deadline by this much is stuck
LOADING_S = 10.0  # for importing a library on a busy host
CLOSING_S = 0.5
BREAKING = (Failure.DISCONNECTED, Failure.TIMEOUT, Failure.GARBLED)


@dataclass(slots=True)
class _Operation:
    """Made on the event loop, perhaps carried out by the thread, and judged on the loop."""

    work: Callable[[], Any]
    work_s: float
    key: str  # of a role: what states `work_s`
    connects: bool
    prepares: bool
    result: "asyncio.Future[Any]"
    due_s: float = math.inf  # in the thread
    identity: str | None = None  # once it has connected
    working_since_s: float | None = None  # once it is set up


class Instrument:
    def __init__(self, name: str, driver: Driver[Any], ownership: Ownership | None = None) -> None:
        self.name = name
        self.driver = driver
        self.address = driver.address()
        self.health = HealthRecord(name)
        self._timeout_s: float = driver.settings.timeout_s
        self._ownership = ownership or Ownership()
        self._worker = Worker(name)
        self._talker = Talker()
        self._talking = driver if isinstance(driver, LineDriver) else None
        self._turn = asyncio.Lock()
        self._lost = asyncio.Event()
        self._operation: _Operation | None = None
        self._watchdog: asyncio.TimerHandle | None = None
        self._cleanup: asyncio.Future[Any] | None = None
        self._loading_s = LOADING_S
        self._prepared = False
        self._closed = False
        self._outage = DeviceError(Failure.DISCONNECTED, f"{name}: not connected")
        self._retry_s = FIRST_RETRY_S
        self._retry_at_s = -math.inf
        self._used_at_s = -math.inf

    async def call(
        self,
        work: Callable[[], T | Talk[T]],
        work_s: float = 0.0,
        key: str = "",
        *,
        prepare: bool = True,
    ) -> T:
        """Run a channel's code once set up. The role's `key` says it may take `work_s`.

        An exchange that has begun is seen through even if its caller is cancelled, so that its
        reply, or its failure, is never left for the next one.
        """
        await self._turn.acquire()
        loop, now_s = asyncio.get_running_loop(), time.monotonic()
        connects = not self.health.now.connected
        if self._closed or (connects and self._must_wait(now_s)):
            self._turn.release()
            raise DeviceError(self._outage.failure, str(self._outage))
        result: asyncio.Future[T] = loop.create_future()
        prepares = prepare and not self._prepared
        operation = self._operation = _Operation(work, work_s, key, connects, prepares, result)
        finish, line = partial(self._finish, operation), self._talking and self._talking.line
        if line and line.descriptor >= 0 and not (connects or prepares) and _is_talk(work):
            line.busy_until_s, operation.working_since_s = now_s + work_s, now_s
            self._talker.start(operation.work(), line, finish)
        else:
            self._talker.let_go()
            operation.due_s, self._loading_s = now_s + self._loading_s + self._timeout_s, 0.0
            self._watchdog = self._watchdog or loop.call_later(GRACE_S, self._look_for_stuck)
            self._worker.start(partial(self._operate, operation), finish)
        return await result

    async def identify(self) -> str:
        """Check who is there, changing nothing on the instrument."""
        return await self.call(self._same_identity, prepare=False)

    async def check(self) -> str:
        """Identify, and also see that the channels in use exist."""
        identity = await self.identify()
        await self.call(self.driver.check, prepare=False)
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
            wait_s = due_s - time.monotonic()
            if wait_s <= 0 and not self._turn.locked():
                with contextlib.suppress(DeviceError):  # it is in the health
                    await self.identify()
                    continue
            self._lost.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(wait_s, FIRST_RETRY_S)):
                    await self._lost.wait()

    async def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._outage = DeviceError(Failure.DISCONNECTED, f"{self.name}: closed")
        self._talker.let_go()
        if self._watchdog:
            self._watchdog.cancel()
        if self._operation:
            self.driver.abort()
            self._end(self._operation, self._outage)
        if self._worker.started:
            closing = self._worker.submit(self.driver.close)
            self._worker.stop()
            await asyncio.wait([closing], timeout=CLOSING_S)
        self._ownership.take(self.name, set())

    @property
    def _where(self) -> str:
        settings = self.driver.settings
        gpib = getattr(settings, "gpib_address", None)
        where = " at ".join(filter(None, [self.name, settings.resource]))
        return where if gpib is None else f"{where}, GPIB {gpib}"

    def _must_wait(self, now_s: float) -> bool:
        return now_s < self._retry_at_s or bool(self._cleanup and not self._cleanup.done())

    def _own(self) -> None:
        places = self.driver.places()
        if not self._closed:
            self._ownership.take(self.name, places)

    def _operate(self, operation: _Operation) -> Any:
        """In the thread."""
        if operation.connects:
            self._own()  # anew, since a host's name or a port's link may lead elsewhere by now
            self._allow(operation, 0.0)
            operation.identity = self.driver.connect()
        if operation.prepares:
            self._allow(operation, 0.0)
            self.driver.prepare()
        self._allow(operation, operation.work_s)
        operation.working_since_s = time.monotonic()
        if self._talking and _is_talk(operation.work):
            return self._talking.line.complete(operation.work())
        return operation.work()

    def _allow(self, operation: _Operation, work_s: float) -> None:
        """Start the next part of an operation, unless the watchdog has given it up."""
        if operation is not self._operation:
            raise DeviceError(Failure.TIMEOUT, "the operation was abandoned")
        busy_until_s = time.monotonic() + work_s
        operation.due_s = max(operation.due_s, busy_until_s + self._timeout_s)
        if self._talking:
            self._talking.line.busy_until_s = busy_until_s

    def _look_for_stuck(self) -> None:
        """A library's time-out is no deadline. One timer serves all operations, to save time."""
        self._watchdog = None
        if not (operation := self._operation):
            return
        left_s = max(operation.due_s, self.driver.due_s()) + GRACE_S - time.monotonic()
        if left_s > 0:
            loop = asyncio.get_running_loop()
            self._watchdog = loop.call_later(min(left_s, GRACE_S), self._look_for_stuck)
        else:
            self.driver.abort()
            self._finish(operation, DeviceError(Failure.TIMEOUT, "is stuck in an exchange"))

    def _finish(self, operation: _Operation, outcome: Any) -> None:
        if operation is not self._operation:
            return
        since_s = operation.working_since_s
        took_s = 0.0 if since_s is None else time.monotonic() - since_s
        if operation.identity is not None:
            self.health.connected(operation.identity, took_s)
        self._prepared |= operation.prepares and since_s is not None
        if isinstance(outcome, Exception):
            outcome = self._note(_explained(outcome, "" if since_s is None else operation.key))
        else:
            self._retry_s = FIRST_RETRY_S
            self.health.succeeded(took_s)
        self._end(operation, outcome)

    def _end(self, operation: _Operation, outcome: Any) -> None:
        self._operation, self._used_at_s = None, time.monotonic()
        self._turn.release()
        if operation.result.cancelled():
            return
        if isinstance(outcome, Exception):
            operation.result.set_exception(outcome)
        else:
            operation.result.set_result(outcome)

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
        self._talker.let_go()
        self._cleanup = self._worker.submit(self.driver.disconnect)
        self._retry_at_s = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
        stranger = isinstance(error, WrongInstrumentError | InUseError)
        self.health.lost(self._outage, stranger=stranger)
        self._lost.set()
        return DeviceError(error.failure, str(self._outage))

    def _same_identity(self) -> str:
        identity = self.driver.identify()
        if identity != self.health.now.identity and not (
            self._operation and identity == self._operation.identity
        ):
            raise DeviceError(Failure.GARBLED, f"now calls itself {quoted(identity)}")
        return identity


def _is_talk(work: Callable[..., object]) -> bool:
    code = getattr(getattr(work, "func", work), "__code__", None)  # far quicker than inspect's test
    return bool(code and code.co_flags & inspect.CO_COROUTINE)


def _explained(error: Exception, key: str) -> DeviceError:
    """A time-out names the key that would mend it."""
    if not isinstance(error, DeviceError):
        return DeviceError(Failure.GARBLED, f"its driver failed: {error!r}")
    if error.failure is not Failure.TIMEOUT or isinstance(error, ChannelError):
        return error
    keys = f"the role's {key}, or timeout_s" if key else "timeout_s"
    return DeviceError(Failure.TIMEOUT, f"{error}; if it is only slow, raise {keys}")
