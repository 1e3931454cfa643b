"""Devices in another IOC, which is stock EPICS base."""

import asyncio

import pytest

from drivers.roles import Failure, Role
from drivers.visa.models.epics_pv import _Stamp
from ioc.epics import load_template
from tests.support.ca import free_port
from tests.support.emulated import in_event_loop
from tests.support.racks import build, closing, eventually, failure_of, fit, switch
from tests.support.servers import OurServer, base_ioc

DATABASE = """
record(ai, "T") { field(VAL, "21.5") field(PINI, "YES") }
record(ai, "Undefined") { field(DESC, "Never processed") }
record(ao, "Set") { field(VAL, "1") field(PINI, "YES") field(DRVL, "0") field(DRVH, "50") }
record(ao, "Level") { field(VAL, "0") field(PINI, "YES") field(HIHI, "9") field(HHSV, "INVALID") }
record(bi, "Beam") { field(VAL, "0") field(PINI, "YES") field(ZNAM, "Off") field(ONAM, "On") }
record(bo, "Bar") { field(VAL, "0") field(PINI, "YES") field(ZNAM, "Bar") field(ONAM, "Cross") }
"""
BASE_ONLY = """
record(calc, "Got") { field(INPA, "Set CP") field(CALC, "A") }
record(calcout, "NotANumber") { field(CALC, "1/0") field(PINI, "YES") }
record(ao, "Locked") { field(VAL, "1") field(PINI, "YES") field(DISP, "1") }
"""


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    path = tmp_path_factory.mktemp("peer") / "peer.db"
    path.write_text(DATABASE + BASE_ONLY)
    with base_ioc(path) as port:
        yield port


def peer(port, **settings):
    return closing(build(ioc={"driver": "epics-pv", "resource": f"127.0.0.1:{port}", **settings}))


def device(made, need, pv, **keys):
    return fit(made, pv, it=(need, {"instrument": "ioc", "pv": pv, **keys})).devices["it"]


@in_event_loop
async def test_pvs_fill_every_sort_of_role(port):
    async with peer(port) as made:
        assert await device(made, Role.THERMOMETER, "T").read() == 21.5
        assert 50 < await device(made, Role.BEAM_GATE, "Beam", gap_s=100).beam_free_s() < 100
        meter = device(made, Role.PHASE_METER, "T", level_pv="Level", scale=10)
        assert await meter.read_phase() == (-145.0, 0.0)
        line = device(made, Role.DELAY_LINE, "Set", readback_pv="Got", range=[0, 50], move_s=20)
        assert await line.move(12.5) == 12.5
        for routes in ({"bar": 0, "cross": 1}, {"bar": "Bar", "cross": "Cross"}):
            crossbar = device(made, switch("bar", "cross"), "Bar", routes=routes)
            for route in ("cross", "bar"):
                await crossbar.select(route)
                assert await crossbar.route() == route


@in_event_loop
async def test_a_countdown_runs_on_between_updates_and_is_no_on_off_signal(port):
    async with peer(port) as made:
        gate = device(made, Role.BEAM_GATE, "T", scale=1000)
        first_s = max([await gate.beam_free_s() for _ in range(5)])  # a slow answer reads less
        await asyncio.sleep(0.3)
        assert 0 < await gate.beam_free_s() < first_s - 0.2
        failure = await failure_of(device(made, Role.BEAM_GATE, "Beam").beam_free_s())
        assert "needs gap_s" in str(failure)


def test_an_update_in_the_middle_of_an_outage_does_not_pass_for_fresh():
    seen = _Stamp(stamp=1, after_s=0, by_s=0, looked_s=0)
    seen.look(2, now_s=1, made_s=-500)  # the other host's clock is wrong, and is not needed
    assert seen.by_s == 1
    seen.look(3, now_s=600, made_s=300)
    assert seen.by_s == 300


@in_event_loop
async def test_an_invalid_stale_or_refusing_pv_fails_alone(port):
    async with peer(port) as made:
        good = device(made, Role.THERMOMETER, "T")
        await good.read()
        gate = device(made, Role.BEAM_GATE, "Undefined", gap_s=5)
        assert "Undefined is INVALID" in str(await failure_of(gate.beam_free_s()))
        await failure_of(device(made, Role.THERMOMETER, "NotANumber").read())
        stale = device(made, Role.MONITOR, "Level", max_age_s=1e-6)
        assert "no longer updated" in str(await failure_of(stale.read()))
        locked = device(made, Role.ATTENUATOR, "Locked", range=[0, 5])
        assert (await failure_of(locked.move(2))).failure is Failure.REFUSED
        assert await good.read() == 21.5
        assert made.health("ioc").connected


@in_event_loop
async def test_a_missing_pv_is_named_and_stops_no_other(port):
    async with peer(port, timeout_s=2) as made:
        good, missing = (device(made, Role.THERMOMETER, pv) for pv in ("T", "Tpyo"))
        await eventually(good.read)
        assert "Tpyo is not found" in str(await failure_of(missing.read()))
        assert await eventually(good.read) == 21.5
        assert "Tpyo" in str((await made.identify_all())["ioc"])


@in_event_loop
async def test_an_ioc_that_comes_late_and_restarts_is_found_each_time(tmp_path):
    path, port = tmp_path / "peer.db", free_port()
    path.write_text('record(ai, "T") {}')
    async with peer(port, timeout_s=0.3) as made:
        thermometer = device(made, Role.THERMOMETER, "T")
        for value in (1.0, 2.0):
            assert (await failure_of(thermometer.read())).failure is Failure.DISCONNECTED
            assert not made.health("ioc").connected
            with OurServer(load_template(path, {}), port) as server:
                server.set("T", value)
                assert await eventually(thermometer.read) == value
