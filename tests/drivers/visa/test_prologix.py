"""Several GPIB instruments behind one Prologix adapter."""

import asyncio
import contextlib
import random

import pytest
from pydantic import ValidationError

from drivers import emulators as em
from drivers.roles import DeviceError, Failure, Role
from drivers.visa import SetupError, instrument, prologix, settings_model
from tests.support.emulated import in_event_loop
from tests.support.racks import build, closing, eventually, failure_of, fit, one_device


@contextlib.asynccontextmanager
async def two_meters(serve=em.TcpServer, **settings):
    """Multimeters at the addresses 1 and 2, which read as many volts."""
    adapter = serve(em.Prologix())
    adapter.emulator.leave_used(random.Random(5))
    one, two = (em.GpibServer(em.Keysight344xx(em.SteadySensor(n)), adapter, n) for n in (1, 2))
    async with adapter, one, two:
        entry = {"driver": "keysight-344xx", "resource": adapter.resource}
        made = build(a=entry | {"gpib_address": 1} | settings, b=entry | {"gpib_address": 2})
        async with closing(made):
            roles = {name: (Role.MONITOR, {"instrument": name, "scale": 1}) for name in "ab"}
            yield adapter, one, made, *fit(made, **roles).devices.values()


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(instrument, "FIRST_RETRY_S", 0.01)


@pytest.mark.parametrize("serve", [em.TcpServer, em.PtyServer])
@in_event_loop
async def test_each_instrument_gets_its_own_answers_over_one_connection(serve):
    async def read(meter):
        return {await meter.read() for _ in range(10)}

    async with two_meters(serve) as (adapter, one, _, a, b):
        assert await asyncio.gather(read(a), read(b)) == [{1.0}, {2.0}]
        assert len(adapter._conversations) == 1
    assert adapter.emulator.writes_to_eeprom == 0
    assert not adapter.emulator.refusals and not one.emulator.refusals


@in_event_loop
async def test_a_reply_may_take_longer_than_the_adapter_waits():
    async with two_meters() as (_, one, _, a, b):
        await a.read()
        one.late_s = 2 * prologix.ATTEMPT_S
        await one.inject(em.Fault.LATE, times=1)
        assert await asyncio.gather(a.read(), b.read()) == [1.0, 2.0]


@in_event_loop
async def test_a_late_instrument_fails_alone_and_comes_back():
    async with two_meters(timeout_s=0.4) as (_, one, made, a, b):
        await b.read()
        await eventually(a.read)
        outages, one.late_s = made.health("b").outages, 10.0
        await one.inject(em.Fault.LATE, times=1)
        assert "GPIB 1" in str(await failure_of(a.read()))
        one.emulator.volts.value = 3.0
        assert (await eventually(b.read), await eventually(a.read)) == (2.0, 3.0)
        assert made.health("b").outages == outages


@in_event_loop
async def test_all_come_back_with_the_adapter():
    async with two_meters() as (adapter, _, _, a, b):
        await asyncio.gather(a.read(), b.read())
        await adapter.inject(em.Fault.ABSENT)
        for meter in (a, b):
            with pytest.raises(DeviceError) as caught:
                await meter.read()
            assert caught.value.failure is Failure.DISCONNECTED
        await adapter.inject(em.Fault.NONE)
        assert (await eventually(a.read), await eventually(b.read)) == (1.0, 2.0)


def test_an_address_is_one_instrument_and_needs_an_adapter():
    entry = {"driver": "rs-nrp", "resource": "TCPIP0::127.0.0.1::9::SOCKET", "gpib_address": 1}
    with pytest.raises(SetupError, match="same instrument as a"):
        fit(build(a=entry, b=entry), a=(Role.POWER_METER, "a"), b=(Role.POWER_METER, "b"))
    for resource in ("GPIB0::1::INSTR", "PRLGX-TCPIP::127.0.0.1::1234::INTFC"):
        with pytest.raises(ValidationError, match="1234::SOCKET"):
            settings_model("rs-nrp")(**entry | {"resource": resource})


@in_event_loop
async def test_an_old_adapter_without_savecfg_serves_too():
    async with two_meters() as (adapter, _, _, a, _):
        adapter.emulator.settings = {
            k: v for k, v in adapter.emulator.settings.items() if k != "savecfg"
        }
        assert await a.read() == 1.0


class BoardOnBus(em.TcpServer):
    """An adapter with one board, whose answers wait to be read, and come a line at a time."""

    def __init__(self, script):
        super().__init__(None)
        self.script = script

    async def _serve(self, reader, writer):
        waiting, eot = [], b""
        while line := (await reader.readline()).removesuffix(b"\n"):
            if line == b"++ver":
                writer.write(b"Prologix 1\r\n")
            elif line.startswith(b"++eot_char"):
                eot = bytes([int(line.split()[1])])
            elif line == b"++read eoi" and waiting:
                for part in (waiting.pop(0) + eot).splitlines(keepends=True):
                    writer.write(part)
                    await asyncio.sleep(0.02)
            elif line in self.script:
                waiting.append(self.script[line])


def on_bus(script, **settings):
    settings |= {"gpib_address": 3, "error_query": None, "timeout_s": 5}
    return one_device(BoardOnBus(script), "generic-scpi", Role.THERMOMETER, settings, read="T?")


@in_event_loop
async def test_the_second_line_of_a_reply_never_answers_the_next_query():
    async with on_bus({b"*IDN?": b"Board\n", b"T?": b"20\n99\n"}) as (thermometer, _):
        assert (await failure_of(thermometer.read())).failure is Failure.GARBLED


@in_event_loop
async def test_the_answer_to_a_preamble_is_fetched_and_dropped():
    script = {b"REMOTE": b"0\n", b"T?": b"20\n", b"*IDN?": b"Board\n"}
    async with on_bus(script, preamble=["REMOTE"], acknowledge="0") as (thermometer, made):
        assert (await thermometer.read(), made.health("box").identity) == (20, "Board")


@in_event_loop
async def test_a_carriage_return_that_ends_a_command_reaches_the_instrument():
    script = {b"*IDN?\x1b\r": b"Board", b"T?\x1b\r": b"20"}
    async with on_bus(script, line_end="crlf") as (thermometer, _):
        assert await thermometer.read() == 20
