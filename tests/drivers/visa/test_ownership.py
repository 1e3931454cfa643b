"""Which spellings are one instrument, and what a refused IOC does."""

import os

import pytest

from drivers import emulators as em
from drivers.roles import Role
from drivers.visa.addresses import canonical, resolved
from tests.support.emulated import in_event_loop
from tests.support.racks import build, closing, eventually, failure_of, fit

INSTRUMENTS = [
    [
        "TCPIP0::127.0.0.1::5025::SOCKET",
        "TCPIP::localhost::05025::SOCKET",
        "TCPIP3::127.1::INSTR",
        "TCPIP0::127.0.0.1::7655::SOCKET",
        "TCPIP::127.0.0.1::hislip0::INSTR",
    ],
    ["TCPIP0::127.0.0.1::4001::SOCKET", "ASRLsocket://LOCALHOST:4001::INSTR"],
    ["TCPIP0::127.0.0.2::4001::SOCKET"],
    ["TCPIP0::127.0.0.1::gpib0,7::INSTR", "tcpip::localhost::GPIB0,7"],
    ["TCPIP0::127.0.0.1::gpib0,8::INSTR"],
    ["GPIB0::7::INSTR", "GPIB::7"],
    ["GPIB1::7::INSTR"],
    ["USB0::0x0957::0x0607::MY1::INSTR", "USB::2391::1543::MY1::0::INSTR"],
    ["ASRL/dev/ttyUSB0::INSTR", "ASRL/dev/../dev/ttyUSB0"],
]


def test_every_spelling_of_an_instrument_is_one_place_and_no_others():
    places = [{p for each in group for p in resolved(canonical(each))} for group in INSTRUMENTS]
    assert [len(each) for each in places] == [1] * len(INSTRUMENTS)
    assert len(set().union(*places)) == len(INSTRUMENTS)


@in_event_loop
async def test_an_instrument_found_late_is_refused_until_its_holder_lets_go(tmp_path):
    async with em.PtyServer(em.RsNrp(em.SteadySensor(-3.0))) as server:
        late = tmp_path / "late"
        first, second = (
            build(box={"driver": "rs-nrp", "resource": resource})
            for resource in (server.resource, f"ASRL{late}::INSTR")
        )
        _, meter = (fit(each, m=(Role.POWER_METER, "box")).devices["m"] for each in (first, second))
        async with closing(second):
            async with closing(first):
                await first.take()
                await second.take()
                late.symlink_to(server.device)
                assert f"in use by process {os.getpid()}" in str(await failure_of(meter.read()))
                assert not server.emulator.log
            assert await eventually(meter.read) == pytest.approx(-3.0)
