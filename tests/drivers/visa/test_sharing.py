"""Links that share instruments."""

import asyncio
import contextlib

from hypothesis import given
from hypothesis import strategies as st

from drivers import emulators as em
from drivers.roles import PhaseReading, Role, SensorSpec
from drivers.visa.reservations import Reservations
from tests.support.emulated import in_event_loop
from tests.support.racks import build, closing, fit, switch


class BehindASwitch:
    spec = SensorSpec()

    def __init__(self, selector):
        self.selector = selector

    async def read_phase(self):
        await asyncio.sleep(0.001)
        return PhaseReading(10.0 * int(self.selector.selected), 0.0)


@in_event_loop
async def test_switching_and_measuring_is_never_interleaved_with_another_links():
    selector = em.IdealSwitch(4)
    vna = em.TcpServer(em.RsZnb(BehindASwitch(selector)))
    async with vna, em.TcpServer(em.KeysightN773x({1: selector})) as box:
        made = build(
            vna={"driver": "rs-znb", "resource": vna.resource},
            box={"driver": "keysight-n773x", "resource": box.resource, "settle_s": 0.002},
        )

        async def by_via(port):
            entry = {"instrument": "vna", "via": {"instrument": "box", "port": port}}
            meter = fit(made, f"L{port}", meter=(Role.PHASE_METER, entry)).devices["meter"]
            return {round((await meter.read_phase()).phase_deg) for _ in range(10)}

        async def by_reserving():
            routes = {"instrument": "box", "routes": {"B01": 3}}
            need = switch("B01", selects_only=True)
            rack = fit(made, "star", meter=(Role.TUNABLE_PHASE_METER, "vna"), switch=(need, routes))
            phases = set()
            for _ in range(10):
                async with rack.reserve("switch", "meter"):
                    await rack.devices["switch"].select("B01")
                    phases.add(round((await rack.devices["meter"].read_phase()).phase_deg))
            _, model, serial, _ = made.health("vna").identity.split(",")
            assert rack.identify("meter") == f"{model} {serial} S21"
            return phases

        async with closing(made):
            assert await asyncio.gather(by_via(1), by_via(2), by_reserving()) == [{10}, {20}, {30}]


names = st.frozensets(st.sampled_from("abcd"), min_size=1, max_size=2)


@given(st.lists(st.lists(names, min_size=1, max_size=3), min_size=2, max_size=5))
def test_nested_reservations_exclude_each_other_and_never_deadlock(plans):
    reservations, holders = Reservations(), {}

    async def follow(index, plan):
        for _ in range(3):
            async with contextlib.AsyncExitStack() as stack:
                for depth, wanted in enumerate(plan, 1):
                    reach = frozenset().union(*plan) if depth < len(plan) else frozenset()
                    await stack.enter_async_context(reservations.hold(wanted, reach))
                    assert {holders.setdefault(name, index) for name in wanted} == {index}
                    await asyncio.sleep(0)
                for name in frozenset().union(*plan):
                    del holders[name]

    async def main():
        tasks = [asyncio.create_task(follow(*entry)) for entry in enumerate(plans)]
        for _ in range(1000):
            await asyncio.sleep(0)
        assert [task.result() for task in tasks] == [None] * len(plans)

    asyncio.run(main())


@in_event_loop
async def test_a_wide_reservation_is_not_starved_and_a_cancelled_one_blocks_nobody():
    reservations, order = Reservations(), []

    async def take(wanted, times):
        for _ in range(times):
            async with reservations.hold(frozenset(wanted)):
                order.append(wanted)
                await asyncio.sleep(0)

    async with reservations.hold(frozenset("a")):
        abandoned = asyncio.create_task(take("ab", 1))
        await asyncio.sleep(0)
        abandoned.cancel()
    await asyncio.gather(take("a", 20), take("b", 20), take("ab", 1))
    assert order.index("ab") == 2
    assert len(order) == 41
