"""pvAccess: what a client sees beside a real QSRV2, and the puts and rules that we add."""

import asyncio
import getpass
import math
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from p4p.client.thread import RemoteError

from ioc.epics import (
    Database,
    PutRefused,
    RecordDefinition,
    ServerError,
    Severity,
    Status,
    load_template,
    render_database,
)
from ioc.epics.access.gate import Gate
from ioc.epics.fields.tables import RECORD_FIELDS
from ioc.epics.pva import inbox
from ioc.epics.pva.server import PvaServer
from tests.support import ca
from tests.support.pva import OurServers, PvaClient, pva_variables, qsrv2

ARRAYS = {"CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "ULONG": "u4", "FLOAT": "f4"}
DEFINITIONS = [
    *load_template(Path(__file__).with_name("differential.db"), {}),
    *(RecordDefinition("waveform", name, {"FTVL": name, "NELM": "3"}) for name in ARRAYS),
    RecordDefinition("waveform", "STRING", {"FTVL": "STRING", "NELM": "3"}),
    RecordDefinition("waveform", "single", {"FTVL": "LONG"}),
    RecordDefinition("waveform", "words", {"FTVL": "CHAR", "NELM": "60"}, {"Q:form": "String"}),
    RecordDefinition("longout", "hex", {"VAL": "255", "PINI": "YES"}, {"Q:form": "Hex"}),
]
FILLED = {
    "waveform": np.array([1.5, -2.25]),
    "lsi": "A reason that is too long for the 39 characters of a string",
    "lso": "Zürich",
    "STRING": ["one", "two"],
    "single": 7,
    "words": "Some words",
    **{name: np.array([1, 2], code) for name, code in ARRAYS.items()},
}
# Nothing uses these here, so they lack some of base's choices and limits.
UNUSED = (".DTYP", ".LINR", ".SIMM", "ao.IVOV", "bo.HIGH", ".BUSY")


def plain(value):
    """Everything but the stamp, with NaN and arrays made comparable."""
    members = value.todict()
    del members["timeStamp"]
    return value.type().aspy(), repr(members)


@pytest.fixture(scope="module")
def clients(tmp_path_factory):
    path = tmp_path_factory.mktemp("qsrv2") / "rendered.db"
    path.write_text(render_database(DEFINITIONS), encoding="utf-8")
    with (
        qsrv2(path) as port,
        PvaClient(port) as base,
        OurServers(DEFINITIONS) as server,
        PvaClient(server.pva_port) as ours,
    ):
        for name, value in FILLED.items():
            server.database[name].writable = True
            for client in (ours, base):
                client.put(name, value)
        yield ours, base


@pytest.fixture
def same(clients):
    def compare(scenario):
        ours, base = map(scenario, clients)
        assert ours == base
        return ours

    return compare


def looks(client, names):
    return dict(zip(names, map(plain, client.get(names)), strict=True))


@pytest.mark.parametrize("record", RECORD_FIELDS)
def test_every_record_and_field_looks_as_under_qsrv2(same, record):
    pvs = [record, *(f"{record}.{name}" for name in RECORD_FIELDS[record])]
    same(
        lambda client: [
            (each.type().aspy(), str(each.get("value.index", each.value)))
            for each in client.get(pvs)
        ]
    )
    same(lambda client: looks(client, [pv for pv in pvs if not pv.endswith(UNUSED)]))


def test_so_do_arrays_forms_undefined_records_long_strings_and_slices(same):
    names = [*FILLED, "hex", "undefined", "undefined:enum", "ai:alias", "ai.NAME$", "curve"]
    same(lambda client: looks(client, [*names, "waveform.[1:2]", "stringin.VAL$"]))
    assert same(lambda client: client.get("undefined").timeStamp.secondsPastEpoch) == 631_152_000


def test_updates_hold_what_qsrv2_sends(same):
    def updates(client):
        client.put("tuned", 3.0)
        following, found = client.monitor("tuned"), []
        following()
        for name, value in [("", 4.0), (".EGU", "fs"), (".HOPR", 9.0), ("", 5.0)]:
            client.put(f"tuned{name}", value)
            found.append(plain(following()))
        return found

    same(updates)


def test_alarms_come_as_from_qsrv2(same):
    def alarms(client):
        following = client.monitor("states")
        found = [following().alarm.todict()]
        for index in (1, 2, 0):
            client.put("states", {"value.index": index})
            found.append(following().alarm.todict())
        return found

    assert same(alarms)[-1] == {"severity": 2, "status": 1, "message": "STATE"}


OURS = [
    RecordDefinition("ao", "Setpoint", {"VAL": "1", "PINI": "YES", "MDEL": "10", "ADEL": "10"}),
    RecordDefinition("ao", "Ki", {"VAL": "1", "ASG": "EXPERT"}),
    RecordDefinition("ai", "Error"),
    RecordDefinition("bo", "Inhibit"),
]


@pytest.fixture
def events():
    return []


@pytest.fixture
def ioc(events):
    with OurServers(OURS, on_put_logged=events.append) as servers:
        yield servers


@pytest.fixture
def client(ioc):
    with PvaClient(ioc.pva_port) as client:
        yield client


def test_a_get_is_never_stale_and_an_archiver_names_its_own_deadband(ioc, client):
    archive = client.monitor("Setpoint.{dbnd:{abs:2}}")
    assert archive().value == client.get("Setpoint").value == client.get("Setpoint.OVAL").value
    for value in (2.0, 3.5):  # within MDEL
        ioc.set("Setpoint", value)
        assert client.get("Setpoint").value == client.get("Setpoint.OVAL").value == value
    ioc.call(ioc.database["Setpoint"].set_alarm, Severity.INVALID, Status.COMM)
    assert [archive().value, archive().alarm.message] == [3.5, "COMM"]
    assert client.get("Setpoint.OVAL").alarm.severity == Severity.INVALID
    stamp = client.get("Setpoint").timeStamp
    assert stamp.secondsPastEpoch * 10**9 + stamp.nanoseconds == ioc.database["Setpoint"].stamp_ns


def test_changes_within_one_turn_of_the_loop_all_arrive_in_order(ioc, client):
    following, record = client.monitor("Error"), ioc.database["Error"]
    following()
    ioc.call(lambda: [record.set(1.0), record.set(2.0, Severity.MAJOR), record.set(3.0)])
    updates = [following() for _ in range(3)]
    assert [(each.value, each.alarm.severity) for each in updates] == [(1, 0), (2, 2), (3, 0)]


def test_limits_and_a_description_follow(ioc, client):
    client.get("Setpoint")
    ioc.call(ioc.database["Setpoint"].set_range, (-200, 200))
    client.put("Setpoint.DESC", "Offset")
    value = client.get("Setpoint")
    assert (value.control.limitHigh, value.display.description) == (200, "Offset")


@pytest.mark.parametrize("request_", ["", "record[block=true]"])
@pytest.mark.parametrize(
    ("name", "members", "reason"),
    [
        ("Setpoint", {"value": math.nan}, "nan is not a finite number"),
        ("Setpoint", {"alarm.severity": 1}, "the put holds no value"),
        ("Setpoint.EGU", {"value": "picoseconds an hour"}, "at most 15 fit"),
        ("Error", {"value": 1.0}, "no write access"),
    ],
)
def test_a_refusal_has_its_text_and_is_logged(ioc, client, events, request_, name, members, reason):
    with pytest.raises(RemoteError, match=reason):
        client.put(name, members, request_)
    (event,) = ca.wait_until(lambda: events)
    assert reason in event.refused
    assert (event.user, event.address) == (getpass.getuser(), "127.0.0.1")
    assert ioc.database["Setpoint"].value == 1


def test_only_a_blocking_put_waits_for_the_work_and_fails_with_it(ioc, client):
    gate = asyncio.Event()

    async def work(value):
        await gate.wait()
        raise PutRefused(f"no signal at {value}")

    ioc.database["Setpoint"].on_put = work
    ioc.database["Setpoint"].queue_puts = False
    with ThreadPoolExecutor() as pool:
        blocked = pool.submit(client.put, "Setpoint", 2.0)
        ca.wait_until(lambda: client.get("Setpoint.PACT").value)
        client.put("Setpoint", 3.0, request="")
        assert not blocked.done()
        ioc.call(gate.set)
        assert str(blocked.exception()) == "no signal at 2.0"
    ca.wait_until(lambda: not client.get("Setpoint.PACT").value)


def test_processing_alone_sends_the_value_again_and_a_value_alone_is_refused(ioc, client):
    received = []
    ioc.database["Setpoint"].on_put = received.append
    client.put("Setpoint", {}, "record[process=true]")
    with pytest.raises(RemoteError, match="process=false"):
        client.put("Setpoint", 5.0, "record[process=false]")
    client.put("Inhibit", {"value.index": 5})
    assert (received, ioc.database["Inhibit"].value) == ([1.0], 1)


def test_read_only_holds():
    with OurServers(OURS, read_only=True) as ioc, PvaClient(ioc.pva_port) as client:
        for name in ("Setpoint", "Setpoint.HIGH"):
            with pytest.raises(RemoteError, match="no write access"):
                client.put(name, 2.0)


def test_a_record_that_no_client_has_open_pays_nothing(ioc):
    record = ioc.database["Error"]
    with PvaClient(ioc.pva_port) as client:
        client.get(["Error", "Error.EGU", "Error.{dec:{n:2}}"])
        assert record._watchers
    ca.wait_until(lambda: not (record._watchers or record._listeners or record._field_listeners))


def test_the_tools_of_base_list_put_and_get(ioc):
    def run(tool, *arguments):
        environment = ca.client_environment(ioc.port) | pva_variables(ioc.pva_port)
        command = [ca.Tools.path(tool), "-w", "20", *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)

    assert run("pvlist", f"127.0.0.1:{ioc.pva_port}").stdout.split() == sorted(ioc.database)
    assert run("pvput", "Setpoint", "4.5").returncode == 0
    assert " 4.5" in run("pvget", "Setpoint").stdout
    assert "no write access" in run("pvput", "Error", "1").stderr


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("EPICS_PVAS_SERVER_PORT", "fifty", "not a port number"),
        ("EPICS_PVAS_INTF_ADDR_LIST", "127..1", "not an IPv4 address"),
    ],
)
def test_a_bad_setting_is_named(name, text, message):
    environ = pva_variables(ca.free_port()) | {name: text}
    server = PvaServer(Database([]), Gate(None, False, None), environ)
    with pytest.raises(ServerError, match=f"{name}: .*{message}"):
        asyncio.run(server.start())


def test_a_flood_of_calls_from_pvxs_keeps_its_order_and_leaves_the_loop_its_turns(monkeypatch):
    monkeypatch.setattr(inbox, "_TURN_S", -1)
    done = []

    async def flood():
        calls = inbox.Inbox(asyncio.get_running_loop())
        for number in range(3):
            calls.add(done.append, number)
        while 2 not in done:
            done.append("link")
            await asyncio.sleep(0)

    asyncio.run(flood())
    assert done == ["link", 0, "link", 1, "link", 2]
