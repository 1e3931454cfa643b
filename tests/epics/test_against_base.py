"""One database, served by stock EPICS base and by us: the same libca client must see the same."""

import math
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ioc.epics import load_template
from ioc.epics.fields.tables import RECORD_FIELDS
from tests.support import ca
from tests.support.sides import both_sides, decoded, seen

DEFINITIONS = load_template(Path(__file__).with_name("differential.db"), {})
ALL_MASKS = (ca.DBE_VALUE, ca.DBE_LOG, ca.DBE_ALARM, ca.DBE_PROPERTY, ca.DBE_LOG | ca.DBE_ALARM)


@pytest.fixture(scope="module")
def sides(tmp_path_factory):
    with both_sides(DEFINITIONS, tmp_path_factory.mktemp("base")) as both:
        for side in both:
            side.drive("waveform", [1.5, -2.25, 300.0])
            side.client.put("lso.VAL$", "A note that is also too long for the 39 of a string")
            side.drive("lsi.VAL$", "A reason that is too long for the 39 characters of a string")
        yield both


@pytest.fixture
def same(sides):
    return sides.same


@pytest.mark.parametrize(
    "pv",
    [
        *RECORD_FIELDS,
        *("ai:alias", "ai.", "ai.VAL", "ai.{}", "undefined", "undefined:enum", "unprocessed"),
        *("ai.NAME$", "ai:alias.NAME", "ai.DESC$", "ai.EGU$", "stringin.$", "lsi.VAL$"),
        *("ai.HIHI", "ai.HOPR", "ai.MDEL", "ai.PREC", "ai.SEVR", "ai.STAT", "ai.SCAN", "ao.DRVH"),
        *("longin.HIGH", "longin.ADEL", "waveform.NORD", "waveform.HOPR", "ai.EGU"),
        *("ao.OVAL", "ao.RVAL", "ai.LALM", "ai.ASLO", "ai.ACKS", "mbbo.RVAL"),
    ],
)
def test_a_read_in_every_dbr_type(same, pv):
    same(lambda side: side.client.info(pv)[:3])
    same(lambda side: {dbr: side.everything(pv, dbr) for dbr in range(35)})


@pytest.mark.parametrize("record", RECORD_FIELDS)
def test_every_field_has_the_type_and_value_of_base(same, record):
    def fields(side):
        pvs = [f"{record}.{name}" for name in RECORD_FIELDS[record]]
        infos = zip(pvs, side.client.connect(*pvs), strict=True)
        return {pv: (info[:3], side.client.get(pv)) for pv, info in infos}

    same(fields)


def test_class_name_and_undefined_stamp(same):
    assert same(lambda side: side.client.get_raw("mbbo", 38)[1][:5]) == b"mbbo\0"
    assert same(lambda side: side.client.read("undefined")) == (0, 3, 17, 631_152_000)


def walk(seed, step, steps=120):
    """A walk on a grid, so that it lands exactly on limits and on the edges of deadbands."""
    rng, value = random.Random(seed), 0
    for _ in range(steps):
        value = max(-14, min(14, value + step * rng.choice([-9, -4, -2, -1, 0, 1, 2, 4, 9])))
        yield value


@pytest.mark.parametrize(
    ("pv", "values"),
    [
        ("limits", [*walk(1, 0.5), 20, -20, 0]),
        ("limits:long", list(walk(2, 1))),
        ("limits:input", [1, 5, 4.6, 4.4, math.nan, math.nan, 6, math.inf, math.inf, -math.inf, 0]),
        ("states", [0, 0, 1, 1, 2, "Off", "Run", "Run"]),
        ("states:binary", [0, 1, 1, "No"]),
        ("text", ["", "a", "a", "b", "x" * 39]),
        ("text:long.VAL$", ["short", "short", "long " * 20, "é" * 30, ""]),
        ("curve", [[1.0, 2.0], [1.0, 2.0], [3.0] * 6, [4.0]]),
    ],
)
def test_events_under_each_mask_and_on_the_alarm_fields(same, pv, values):
    record = pv.partition(".")[0]

    def events(side):
        monitors = {mask: side.client.monitor(pv, mask) for mask in ALL_MASKS}
        monitors |= {name: side.client.monitor(f"{record}.{name}") for name in ("SEVR", "STAT")}
        is_input = record in ("limits:input", "text:long", "curve")
        for value in values:
            (side.drive if is_input else side.client.put)(pv, value)
            side.settle()
        return {key: seen(monitor) for key, monitor in monitors.items()}

    assert len(same(events)[ca.DBE_VALUE]) > 2


def test_a_short_array_is_padded_for_a_full_count_and_nord_follows(same):
    def events(side):
        monitors = [side.client.monitor("curve:short", count=count) for count in (0, 2, 4)]
        length = side.client.monitor("curve:short.NORD")
        for values in ([1, 2, 3], [7]):
            side.drive("curve:short", values)
            side.settle()
        return [monitor.values for monitor in (*monitors, length)]

    assert same(events)[2:] == [[[0, 0, 0, 0], [1, 2, 3, 0], [7, 0, 0, 0]], [0, 3, 1]]


def test_an_array_too_large_for_a_plain_header(same):
    values = [float(number) for number in range(66_000)]

    def read(side):
        monitor = side.client.monitor("curve:big")
        side.drive("curve:big", values)
        return side.client.get("curve:big"), monitor.wait_for_count(2)[1].value

    assert same(read) == (values, values)


def test_tuned_fields_act_at_once_and_announce_properties(same):
    def tune(side):
        client = side.client
        properties = client.monitor("tuned", ca.DBE_PROPERTY, dbr=ca.CTRL + ca.DOUBLE)
        alarms, values = client.monitor("tuned", ca.DBE_ALARM), client.monitor("tuned", 1)
        fields = [client.monitor(f"tuned.{name}") for name in ("EGU", "DESC", "MDEL")]
        counts = []
        for name, value in [
            *[("EGU", "fs"), ("EGU", "fs"), ("PREC", 4), ("HOPR", 8.0), ("DESC", "Tuned")],
            *[("HIGH", 2.0), ("HSV", "MAJOR"), ("HSV", 1), ("HYST", 1.0), ("VAL", 1.5)],
            *[("VAL", 0.5), ("MDEL", 1.0), ("VAL", 0.9), ("VAL", 1.7), ("DRVH", 1.8), ("VAL", 7.0)],
        ]:
            client.put(f"tuned.{name}", value)
            side.settle()
            counts.append(len(properties.events))
        last = decoded(ca.CTRL + ca.DOUBLE, *properties.events[-1])
        return counts, last, seen(alarms), seen(values), [field.values for field in fields]

    assert same(tune)[0][-1] == 8


def test_a_double_read_as_text_is_rounded_as_in_base(same):
    numbers = [0.0, 0.125, -0.0004, 2.5, 0.9995, -99.99951, 1234567.891, 1.5e7, 3e16, 1e-9, 1e300]

    def texts(side):
        found = {}
        for precision in (0, 2, 3, 8, 9, 17):
            side.client.put("formatted.PREC", precision)
            for number in numbers:
                side.client.put("formatted", number)
                found[precision, number] = side.everything("formatted", ca.STRING)
        return found

    same(texts)


@pytest.mark.parametrize(
    ("pv", "values"),
    [
        ("typed:double", ["1.5", " 2e3 ", "0x10", "-.5", "abc", "1e999", 7]),
        ("typed:long", ["12", "-3", "0x1f", "2.9", "abc", "99999999999", 2.9, -2.9]),
        ("typed:enum", ["Monitor", "0", "1", "Off", "off", "Nonsense", "7", 2, 1.0]),
        ("typed:string", ["text", "", 12, 1.5]),
    ],
)
def test_puts_convert_or_fail_alike(same, pv, values):
    same(lambda side: {repr(value): side.outcome(pv, value) for value in values})


def test_puts_in_every_numeric_type(same):
    types = (ca.SHORT, ca.FLOAT, ca.ENUM, ca.CHAR, ca.LONG, ca.DOUBLE)
    same(lambda side: [side.outcome("typed:double", 40 + dbr, dbr=dbr) for dbr in types])


def test_a_failed_put_leaves_no_alarm_and_tells_a_client_without_a_callback(same):
    def refuse(side):
        side.client.problems.clear()
        side.client.put("refusing", "abc", wait=False)
        status, _ = ca.wait_until(lambda: side.client.problems)[0]
        return status, side.outcome("refusing", "abc"), side.client.read("ao")[1:3]

    assert same(refuse) == (ca.PUTFAIL, (ca.PUTFAIL, (1.0, 0, 0)), (0, 0))


def test_a_string_monitored_as_a_number_fails_only_that_event(same):
    def events(side):
        as_number = side.client.monitor("text:watched", dbr=ca.DOUBLE)
        as_text = side.client.monitor("text:watched")
        for text in ("word", "2"):
            side.client.put("text:watched", text)
            side.settle()
        return as_text.values, [ca.unpack(ca.DOUBLE, data) for _, data in as_number.events]

    assert same(events) == (["1", "word", "2"], [[1.0], [2.0]])


def test_a_name_server_is_enough_to_connect(same):
    def read(side):
        only_tcp = {"EPICS_CA_ADDR_LIST": "", "EPICS_CA_NAME_SERVERS": f"127.0.0.1:{side.port}"}
        with ca.Client(side.port, **only_tcp) as client:
            return client.get("longout"), client.get("mbbo")

    assert same(read) == (16, "Run")


def test_the_command_line_tools_print_the_same(same):
    def printed(side):
        tools = ca.Tools(side.port)
        results = [
            tools.caput("tools", "6.789"),
            tools.caput("-c", "tools", "abc"),
            tools.caput("-c", "typed:enum", "Monitor"),
            tools.caget("-a", "tools", "ai", "mbbi", "stringin", "waveform"),
            tools.caget("-d", "CTRL_DOUBLE", "tools"),
            tools.caget("-d", "GR_ENUM", "mbbi"),
            tools.caget("-d", "STSACK_STRING", "mbbo"),
            tools.caget("-S", "lsi.VAL$", "ai.DESC$"),
            tools.caget("-s", "tools", "tools.RTYP"),
            tools.camonitor("tools"),
            tools.cainfo("tools", "mbbo"),
        ]
        varying = rf"\d{{4}}-\d\d-\d\d [\d:.]+|:{side.port}"
        return [(result.returncode, re.sub(varying, "", result.stdout)) for result in results]

    assert [code for code, _ in same(printed)] == [0, 1] + [0] * 9


PYEPICS = """
import epics, os
pv = epics.PV("pyepics", connection_timeout=30)
pv.put(20, wait=True)
print(pv.get(use_monitor=False, timeout=30), pv.get_ctrlvars(timeout=30), pv.type, pv.access)
for name in ("mbbi", "lsi.VAL$", "waveform"):
    print(epics.caget(name, as_string=name != "waveform", timeout=30), flush=True)
from epics import devices
for device in (devices.ai("ai"), devices.ao("ao")):
    print(device.get_all(), flush=True)
os._exit(0)
"""


def test_pyepics_sees_the_same(same):
    def printed(side):
        command, environment = [sys.executable, "-c", PYEPICS], ca.client_environment(side.port)
        return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

    assert same(printed).startswith(b"9.0 {")


@pytest.mark.parametrize(
    ("pv", "value", "status"),
    [
        ("undefined.PROC", 1, ca.NOWTACCESS),
        ("limits:input", 1.0, ca.NOWTACCESS),
        ("typed:enum.ZRST", "Off", ca.NOWTACCESS),
        ("typed:double", math.nan, ca.PUTFAIL),
        ("typed:double", math.inf, ca.PUTFAIL),
        ("typed:long", "1,5", ca.PUTFAIL),
        ("typed:long", 1e12, ca.PUTFAIL),
        ("typed:enum", 9, ca.PUTFAIL),
        ("typed:enum", 1.5, ca.PUTFAIL),
        ("typed:double.EGU", "picoseconds an hour", ca.PUTFAIL),
    ],
)
def test_the_deliberate_differences_are_refusals_that_change_nothing(sides, pv, value, status):
    ours, base = sides
    before = ours.client.read(pv)
    assert ours.outcome(pv, value)[0] == status
    assert ours.client.read(pv) == before
    if pv != "undefined.PROC":  # base would define the record, which other tests read
        base.client.put(pv, value)
