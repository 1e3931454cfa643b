import asyncio
import time

import pytest

from drivers.clock import VirtualClock
from drivers.realtime import pace


async def ticker(clock, name, period_s, ticks, count=1000):
    for _ in range(count):
        await clock.sleep(period_s)
        ticks.append((clock.now(), name))


def test_tasks_interleave_in_the_order_of_time():
    clock, ticks = VirtualClock(), []
    clock.start(ticker(clock, "a", 2, ticks))
    clock.start(ticker(clock, "b", 3, ticks))
    clock.run_to(6.5)
    assert ticks == [(2, "a"), (3, "b"), (4, "a"), (6, "b"), (6, "a")]
    assert clock.now() == 6.5
    clock.close()


def test_run_until_gives_up_at_its_limit():
    clock, ticks = VirtualClock(), []
    clock.start(ticker(clock, "a", 1, ticks))
    assert clock.run_until(lambda: len(ticks) == 3, 10)
    assert not clock.run_until(lambda: False, 10)
    assert clock.now() == 13
    clock.close()


def test_pacing_does_not_wake_one_task_early_along_with_another():
    clock, lateness_s = VirtualClock(), []

    async def sleeper(duration_s):
        await clock.sleep(duration_s)
        lateness_s.append(time.monotonic() - start_s - duration_s)

    for duration_s in (0.05, 0.065):
        clock.start(sleeper(duration_s))
    start_s = time.monotonic()
    asyncio.run(pace(clock, 1))
    assert len(lateness_s) == 2
    assert min(lateness_s) > -0.002  # a busy host can only make it later


@pytest.mark.parametrize("speed", [200, 1e9])
def test_pacing_leaves_virtual_time_exact_and_lets_other_work_in(speed):
    clock, ticks, turns = VirtualClock(), [], []

    async def main():
        clock.start(ticker(clock, "a", 0.5, ticks, count=20))
        pacer = asyncio.create_task(pace(clock, speed))
        while not pacer.done():
            turns.append(clock.now())
            await asyncio.sleep(0)

    asyncio.run(main())
    assert [time_s for time_s, _ in ticks] == [0.5 * n for n in range(1, 21)]
    assert len(set(turns)) >= 20
