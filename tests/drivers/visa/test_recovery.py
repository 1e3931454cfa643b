"""An instrument misbehaves: no wrong number gets through, and it recovers unaided."""

import asyncio
import contextlib
import logging
import random
import threading

import pytest

from drivers import emulators as em
from drivers.emulators import Fault, PtyServer, SteadySensor, TcpServer
from drivers.roles import DeviceError, Failure, Role
from drivers.visa import instrument
from drivers.visa.health import FLOOD_OUTAGES
from tests.support.emulated import in_event_loop
from tests.support.racks import (
    build,
    closing,
    eventually,
    failure_of,
    fit,
    one_device,
    running,
    until,
)

HASTY = {"timeout_s": 0.3}


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch, caplog):
    monkeypatch.setattr(instrument, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(instrument, "POLL_S", 0.05)
    caplog.set_level(logging.INFO, "phaseref.instruments")


def voltmeter(server, settings=None):
    settings = {"nplc": 0.02, **(settings or {})}
    return one_device(server, "keysight-344xx", Role.MONITOR, settings, scale=1)


@pytest.mark.parametrize(
    ("fault", "failure"),
    [
        (Fault.HANG, Failure.TIMEOUT),
        (Fault.DROP, Failure.DISCONNECTED),
        (Fault.LATE, Failure.TIMEOUT),
        (Fault.RUBBISH, Failure.GARBLED),
        (Fault.ABSENT, Failure.DISCONNECTED),
    ],
)
@in_event_loop
async def test_an_outage_is_reported_logged_once_and_mended(fault, failure, caplog):
    volts = SteadySensor(1.0)
    server = TcpServer(em.Keysight344xx(volts))
    settings = HASTY if failure is Failure.TIMEOUT else {}
    async with voltmeter(server, settings) as (meter, instruments):
        assert await eventually(meter.read) == 1.0
        caplog.clear()
        errors, outages = instruments.health("box").errors, instruments.health("box").outages
        await server.inject(fault)
        assert (await failure_of(meter.read())).failure is failure
        while instruments.health("box").errors < errors + 3:
            await failure_of(meter.read())
            await asyncio.sleep(0.01)
        health = instruments.health("box")
        assert (health.connected, health.outage) == (False, failure)
        assert health.outages == outages + 1
        assert server.resource in health.last_error

        volts.value = 2.0
        await server.inject(Fault.NONE)
        assert await eventually(meter.read) == 2.0
        assert instruments.health("box").connected
    assert [record.levelname for record in caplog.records][:2] == ["WARNING", "INFO"]


class TerminalServer(TcpServer):
    @property
    def resource(self):
        return f"ASRLsocket://127.0.0.1:{self.port}::INSTR"


@pytest.mark.parametrize("serve", [TcpServer, PtyServer, TerminalServer])
@in_event_loop
async def test_a_late_reply_never_answers_a_later_query(serve):
    plant = em.IdealActuator(100.0)
    server = serve(em.ColbyPdl100a(plant, serial=serve is not TcpServer))
    server.late_s = 0.5
    async with one_device(server, "colby-pdl100a", Role.DELAY_LINE, HASTY) as (line, made):
        await eventually(line.position)
        while made.health("box").connected:  # a busy host may be as late as the reply
            await server.inject(Fault.LATE, times=1)
            with contextlib.suppress(DeviceError):
                await line.position()
        for delay_ps in (200.0, 300.0):
            plant.setting = delay_ps
            assert await eventually(line.position) == delay_ps


@pytest.mark.parametrize(
    "rubbish",
    [b"nan\n", b"1_0\n", b"1.5 2.5\n", b"1e999\n", b"9.91E37\n", b"0x10\n", "١٢\n".encode()],
)
@in_event_loop
async def test_what_only_resembles_a_number_is_no_reading(rubbish):
    server = TcpServer(em.MiniCircuitsRcdat(em.IdealActuator(3.0)))
    server.rubbish = rubbish
    async with one_device(server, "minicircuits-rcdat", Role.ATTENUATOR) as (attenuator, _):
        await attenuator.position()
        await server.inject(Fault.RUBBISH, times=1)
        await failure_of(attenuator.position())
        assert await eventually(attenuator.position) == 3.0


@in_event_loop
async def test_an_instrument_that_is_absent_at_first_is_found_and_watched_while_idle():
    server = TcpServer(em.Keysight344xx(SteadySensor()))
    async with voltmeter(server) as (_, instruments):
        seen = []
        instruments.watch("box", lambda health: seen.append((health, threading.current_thread())))
        await server.inject(Fault.ABSENT)
        async with running(instruments):
            for fault in (Fault.ABSENT, Fault.NONE, Fault.ABSENT):
                await server.inject(fault)
                wanted = None if fault is Fault.NONE else Failure.DISCONNECTED
                await until(lambda wanted=wanted: seen and seen[-1][0].outage is wanted)
    assert "34465A" in seen[-1][0].identity
    assert {thread for _, thread in seen} == {threading.current_thread()}
    assert {command.text for command in server.emulator.log} == {"*IDN?"}


@in_event_loop
async def test_during_the_back_off_an_operation_fails_without_troubling_the_instrument(monkeypatch):
    monkeypatch.setattr(instrument, "FIRST_RETRY_S", 1000.0)
    server = TcpServer(em.Keysight344xx(SteadySensor()))
    async with voltmeter(server) as (meter, instruments):
        await server.inject(Fault.RUBBISH, times=1)
        for _ in range(5):
            assert (await failure_of(meter.read())).failure is Failure.GARBLED
        assert len(server.emulator.log) == instruments.health("box").errors == 1


@in_event_loop
async def test_an_instrument_that_keeps_failing_does_not_flood_the_log(caplog):
    server = TcpServer(em.Keysight344xx(SteadySensor()))
    async with voltmeter(server) as (meter, _):
        for _ in range(3 * FLOOD_OUTAGES):
            await eventually(meter.read)
            await server.inject(Fault.RUBBISH, times=1)
            await failure_of(meter.read())
    assert len(caplog.records) == 2 * FLOOD_OUTAGES - 1
    assert "keeps failing" in caplog.messages[-1]


@in_event_loop
async def test_a_cancelled_reading_leaves_no_reply_behind():
    plant = em.IdealActuator(1.0)
    server = TcpServer(em.MiniCircuitsRcdat(plant))
    server.late_s = 0.2
    async with one_device(server, "minicircuits-rcdat", Role.ATTENUATOR) as (attenuator, made):
        await attenuator.position()
        await server.inject(Fault.LATE, times=1)
        task = asyncio.create_task(attenuator.position())
        await until(lambda: server.fault is Fault.NONE)
        task.cancel()
        plant.setting = 2.0
        assert await attenuator.position() == 2.0
        assert made.health("box").errors == 0


@in_event_loop
async def test_a_hung_instrument_holds_up_neither_the_others_nor_closing():
    threads = set(threading.enumerate())
    hung, well = (TcpServer(em.Keysight344xx(SteadySensor(1.0))) for _ in range(2))
    async with hung, well:
        made = build(
            hung={"driver": "keysight-344xx", "resource": hung.resource, "timeout_s": 600},
            well={"driver": "keysight-344xx", "resource": well.resource},
        )
        async with closing(made):
            meters = [
                fit(made, name, m=(Role.MONITOR, {"instrument": name, "scale": 1})).devices["m"]
                for name in made.names
            ]
            assert set(threading.enumerate()) <= threads
            await hung.inject(Fault.HANG)
            stuck = asyncio.create_task(meters[0].read())
            await until(lambda: hung.emulator.log)
            assert await meters[1].read() == 1.0
        with pytest.raises(DeviceError, match="closed"):
            await stuck
        await until(lambda: set(threading.enumerate()) <= threads)


EVERY_MODEL = {
    "rs-znb": (lambda: em.RsZnb(em.SteadyPhase(12.5)), Role.PHASE_METER),
    "keysight-pna": (lambda: em.KeysightPna(em.SteadyPhase(12.5)), Role.PHASE_METER),
    "keysight-ena": (lambda: em.KeysightEna(em.SteadyPhase(12.5)), Role.PHASE_METER),
    "srs-sr830": (lambda: em.Sr830(em.SteadyPhase(12.5)), Role.PHASE_METER),
    "srs-sr865": (lambda: em.Sr865(em.SteadyPhase(12.5)), Role.PHASE_METER),
    "oz-odl650": (lambda: em.OzOdl650(em.IdealActuator()), Role.DELAY_LINE),
    "keysight-53230a": (lambda: em.Keysight53230a(em.SteadyPhase(12.5)), Role.PHASE_METER),
    "keysight-344xx": (lambda: em.Keysight344xx(SteadySensor(6.25)), Role.THERMOMETER),
    "rs-nrp": (lambda: em.RsNrp(SteadySensor(12.5)), Role.POWER_METER),
    "lakeshore-336": (lambda: em.LakeShore336({"A": SteadySensor(12.5)}), Role.THERMOMETER),
    "novatech-409b": (lambda: em.Novatech409b({}), Role.DDS),
    "keysight-33500": (lambda: em.Keysight33500({}, model="33622A"), Role.DDS),
    "colby-pdl100a": (lambda: em.ColbyPdl100a(em.IdealActuator()), Role.DELAY_LINE),
    "yokogawa-gs200": (lambda: em.YokogawaGs200(em.IdealActuator()), Role.DELAY_LINE),
    "minicircuits-rcdat": (lambda: em.MiniCircuitsRcdat(em.IdealActuator()), Role.ATTENUATOR),
}


class Saboteur(TcpServer):
    """Spoils replies at random: with rubbish, or by sending the one before again first."""

    async def _converse(self, reader, send):
        last = b"\xff\n"

        def spoil(reply):
            nonlocal last
            send(self.chance.choices([reply, self.rubbish, last + reply], [30, 1, 1])[0])
            last = reply

        await super()._converse(reader, spoil)


@pytest.mark.parametrize("driver", EVERY_MODEL)
@in_event_loop
async def test_whichever_reply_is_spoilt_no_wrong_number_gets_through(driver, monkeypatch):
    monkeypatch.setattr(instrument, "LONGEST_RETRY_S", 0.0)
    emulator, role = EVERY_MODEL[driver]
    server = Saboteur(emulator())
    server.chance = random.Random(driver)
    lock_in = {"time_constant_s": 1e-5}
    settings = {
        "lakeshore-336": {"quiet_s": 0},
        "minicircuits-rcdat": HASTY,
        "srs-sr830": lock_in | HASTY,
        "srs-sr865": lock_in | HASTY,
        "oz-odl650": {"range_ps": 330, "travel_s": 0.01} | HASTY,
    }.get(driver)
    keys = {"scale": 2, "range": [0, 20]} if driver in ("keysight-344xx", "yokogawa-gs200") else {}
    keys |= {"frequency_hz": 1e4} if driver.startswith("srs") else {}
    async with one_device(server, driver, role, settings, **keys) as (device, instruments):

        async def operate():
            if hasattr(device, "move"):
                await device.move(12.5)
                return await device.position()
            return (
                (await device.read_phase())[0] if role is Role.PHASE_METER else await device.read()
            )

        while instruments.health("box").errors < 12:
            assert await eventually(operate) == pytest.approx(12.5, abs=0.011)
