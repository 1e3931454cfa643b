"""Clocks on the event loop."""

import asyncio
import math
import time
from collections.abc import Awaitable

from drivers.clock import VirtualClock

LOOK_AHEAD_S = 0.02  # of wall time: one task's operations this close together share a wake-up
EARLY_S = 0.001  # of wall time: another task is woken at most this much too soon
SLICE_S = 0.25  # of virtual time: this, or one period, runs before other work gets its turn
FORGIVEN_LAG_S = 1.0  # of wall time: a longer stall is written off, not raced through
TICK_S = 0.02  # long sleeps end together on these: each waking from idle costs as much as a cycle
LONG_SLEEP_S = 4 * TICK_S


class WallClock:
    def __init__(self) -> None:
        self.lag_s = 0.0
        self._start_s = time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self._start_s

    def sleep(self, duration_s: float) -> Awaitable[None]:
        if duration_s >= LONG_SLEEP_S:
            duration_s += -(time.monotonic() + duration_s) % TICK_S
        return asyncio.sleep(duration_s)


async def pace(clock: VirtualClock, speed: float, period_s: float = 0.0) -> None:
    """Run a virtual clock at `speed` times the wall's, for as long as it has tasks.

    A busy host makes the simulation late, which shows in `lag_s`, but never changes its physics.
    """
    ahead_s = min(LOOK_AHEAD_S * speed, max(SLICE_S, period_s))
    origin_s = time.monotonic() - clock.now() / speed
    while (wake_s := clock.next_wake_s()) < math.inf:
        await asyncio.sleep(origin_s + wake_s / speed - time.monotonic())
        late_s = max(0.0, time.monotonic() - origin_s - wake_s / speed)
        clock.lag_s = late_s * speed
        if late_s > FORGIVEN_LAG_S:
            origin_s += late_s
        others_s = math.nextafter(clock.next_wake_after_s(wake_s + EARLY_S * speed), 0)
        clock.run_to(min(wake_s + ahead_s, others_s))
