"""Put handlers and the archiver's habits, as a libca client meets them."""

import asyncio
import itertools
import random
import time

import pytest

from ioc.epics import PutRefused, Severity, Status
from tests.support import ca
from tests.support.servers import OurServer, load

DATABASE = """
record(ai, Error) {
    field(DESC, "Loop error") field(EGU, ps) field(PREC, 3) field(ADEL, 1) field(MDEL, 0.1)
    field(HIGH, 3) field(HSV, MINOR) field(SCAN, "I/O Intr")
}
record(bo, Calibrate) { field(VAL, 0) field(PINI, YES) }
record(ao, Setting) { }
record(stringout, Note) { field(VAL, 1) }
record(waveform, Scan) { field(FTVL, DOUBLE) field(NELM, 4) }
"""


@pytest.fixture
def ioc(tmp_path):
    with OurServer(load(tmp_path, DATABASE)) as server:
        yield server


@pytest.fixture
def client(ioc):
    with ioc.client() as client:
        yield client


def test_the_archiver_gets_its_fields_a_thinned_stream_and_every_alarm(ioc, client):
    fields = {"NAME": "Error", "NAME$": "Error", "MDEL": 0.1, "ADEL": 1, "SCAN": "I/O Intr"}
    fields |= {"RTYP": "ai", "DESC": "Loop error", "HIGH": 3, "HOPR": 0}
    assert {name: client.get(f"Error.{name}") for name in fields} == fields
    archive = client.monitor("Error", ca.DBE_LOG | ca.DBE_ALARM, count=1)
    record, rng, alarms = ioc.database["Error"], random.Random(1), [(3, Status.UDF)]

    def drift():
        value = 0.0
        for step in range(2000):
            value += rng.gauss(0, 0.2) + 0.01 * (3 - value)
            if step % 400 == 399:
                record.set_alarm(Severity.INVALID, Status.COMM)
            else:
                record.set(value)
            alarms.append((record.severity, record.status))

    ioc.call(drift)
    client.get("Error")  # replies come in order, so all events are in
    changes = [alarm for alarm, _ in itertools.groupby(alarms)]
    assert [alarm for alarm, _ in itertools.groupby(e[1:3] for e in archive.events)] == changes
    assert 20 < len(changes) < len(archive.events) < 400
    assert all(a.stamp < b.stamp for a, b in itertools.pairwise(archive.events))
    assert abs(archive.events[-1].stamp - time.time()) < 1800


def test_an_emptied_waveform_is_still_an_event(ioc, client):
    ioc.set("Scan", [1, 2])
    dynamic, full = client.monitor("Scan"), client.monitor("Scan", count=4)
    ioc.set("Scan", [])
    assert dynamic.wait_for_count(2)[1].value == []
    assert full.wait_for_count(2)[1].value == [0, 0, 0, 0]


def test_text_monitored_as_a_number_says_when_it_is_not_one(client):
    monitor = client.monitor("Note", dbr=ca.DOUBLE)
    client.put("Note", "word")
    assert monitor.errors == [ca.GETFAIL]


def test_a_put_callback_waits_for_the_work_and_fails_with_it(ioc, client, caplog):
    gate = asyncio.Event()

    async def calibrate(value):
        await gate.wait()
        if value == 0:
            raise PutRefused("no signal")
        ioc.database["Calibrate"].set(value)

    ioc.database["Calibrate"].on_put = calibrate
    first, second = client.start_put("Calibrate", 1), client.start_put("Calibrate", 0)
    assert client.get("Calibrate.PACT") == 1
    assert client.get_raw("Calibrate", ca.LONG)[1] == bytes(4)
    ioc.call(gate.set)
    first()
    with pytest.raises(ca.PutFailed):
        second()
    assert client.get_raw("Calibrate", ca.STS + ca.ENUM) == (bytes(4), b"\1\0")
    assert [line.endswith('refused="no signal"') for line in caplog.messages] == [True]


def test_proc_sends_an_output_again_but_never_invents_a_value(ioc, client):
    received = []
    ioc.database["Setting"].on_put = received.append
    with pytest.raises(ca.PutFailed):
        client.put("Setting.PROC", 1)
    ioc.set("Setting", 4.5)
    client.put("Setting.PROC", 1)
    assert received == [4.5]


def test_a_cancelled_monitor_hears_no_more_and_a_closed_client_is_forgotten(ioc, client):
    kept, cancelled = client.monitor("Error"), client.monitor("Error")
    client.cancel(cancelled)
    ioc.set("Error", 2.0)
    client.get("Error")
    assert (len(kept.events), len(cancelled.events)) == (2, 1)
    assert (ioc.server.client_count, ioc.server.channel_count) == (1, 1)
    client.close()
    ca.wait_until(lambda: ioc.server.client_count == 0)


def test_stopping_delivers_the_last_events_and_answers(ioc, client):
    gate = asyncio.Event()

    async def work(_):
        await gate.wait()

    async def finish_and_stop():
        gate.set()
        ioc.database["Error"].set_alarm(Severity.INVALID, Status.DISABLE)
        await ioc.server.stop()

    ioc.database["Calibrate"].on_put = work
    monitor, outcome = client.monitor("Error"), client.start_put("Calibrate", 1)
    client.wait_for("Calibrate.PACT", 1)
    ioc.run(finish_and_stop())
    outcome()
    assert monitor.events[1].status == Status.DISABLE
