"""Time as links and plants see it: the wall's, or a virtual one that runs days in seconds."""

import heapq
import itertools
import math
import types
from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
Task = Coroutine[Any, Any, Any]


class Clock(Protocol):
    lag_s: float
    """How far this clock has fallen behind the pace that it should keep."""

    def now(self) -> float:
        """Seconds from an arbitrary start. Never goes back."""

    def sleep(self, duration_s: float) -> Awaitable[None]: ...


class VirtualClock:
    """A clock and a scheduler for coroutines that wait on nothing but `sleep`.

    A sleep that no other task interrupts only adds to the time, which is many times faster than a
    turn of an event loop.
    """

    def __init__(self) -> None:
        self.lag_s = 0.0
        self._now_s = 0.0
        self._horizon_s = -math.inf  # the running task may sleep to here without yielding
        self._sleepers: list[tuple[float, int, Task]] = []
        self._order = itertools.count()

    def now(self) -> float:
        return self._now_s

    @types.coroutine
    def sleep(self, duration_s: float) -> Generator[float, None, None]:
        wake_s = self._now_s + duration_s if duration_s > 0 else self._now_s
        if wake_s < self._horizon_s:
            self._now_s = wake_s
        else:
            yield wake_s

    def start(self, task: Task) -> None:
        heapq.heappush(self._sleepers, (self._now_s, next(self._order), task))

    def next_wake_s(self) -> float:
        return self._sleepers[0][0] if self._sleepers else math.inf

    def next_wake_after_s(self, time_s: float) -> float:
        return min((each[0] for each in self._sleepers if each[0] > time_s), default=math.inf)

    def run_to(self, end_s: float) -> None:
        """Run the tasks until `end_s`. An exception in one ends it and is raised here."""
        sleepers = self._sleepers
        while sleepers and sleepers[0][0] <= end_s:
            self._now_s, _, task = heapq.heappop(sleepers)
            self._horizon_s = min(sleepers[0][0], end_s) if sleepers else end_s
            try:
                wake_s = task.send(None)
            except StopIteration:
                continue
            heapq.heappush(sleepers, (wake_s, next(self._order), task))
        self._now_s = max(self._now_s, end_s)

    def run_for(self, duration_s: float) -> None:
        self.run_to(self._now_s + duration_s)

    def run_until(self, condition: Callable[[], object], limit_s: float) -> bool:
        """Run until `condition` holds, looking after every wake-up. False if it never did."""
        end_s = self._now_s + limit_s
        while not condition():
            if self._now_s >= end_s:
                return False
            self.run_to(min(self.next_wake_s(), end_s))
        return True

    def complete(self, task: Coroutine[Any, Any, T]) -> T:
        """Run until `task` is done, and return its result."""
        results: list[T] = []

        async def keep_result() -> None:
            results.append(await task)

        self.start(keep_result())
        self.run_until(lambda: results, math.inf)
        return results[0]

    def close(self) -> None:
        """Drop every task where it stands."""
        while self._sleepers:
            self._sleepers.pop()[2].close()
