"""Requests that are odd but that base answers, and its acknowledgements, DISP and filters."""

import re
import struct

import caproto
import pytest

from tests.support import ca
from tests.support.servers import load
from tests.support.sides import both_sides, seen
from tests.support.wire import Wire, header

DATABASE = """
record(bo, bo) { }
record(ao, x) { field(VAL, 1.5) field(PINI, YES) }
record(ao, put) { }
record(ao, alarmed) { field(HIGH, 1) field(HSV, MINOR) field(HIHI, 2) field(HHSV, MAJOR) }
record(ai, input) { field(HIGH, 1) field(HSV, MINOR) }
record(ao, disabled) { field(DISP, 1) field(VAL, 1) field(PINI, YES) }
record(ao, thinned) { field(HIGH, 50) field(HSV, MINOR) field(MDEL, -1) }
record(lso, note) { field(SIZV, 100) }
record(waveform, curve) { field(FTVL, LONG) field(NELM, 10) }
record(waveform, long) { field(FTVL, DOUBLE) field(NELM, 5000) }
record(waveform, texts) { field(FTVL, STRING) field(NELM, 3) }
"""
READ, WRITE, ERROR, READ_NOTIFY, WRITE_NOTIFY = 3, 4, 11, 15, 19
PUT_ACKT, PUT_ACKS, STSACK_STRING = 35, 36, 37


@pytest.fixture(scope="module")
def sides(tmp_path_factory):
    folder = tmp_path_factory.mktemp("base")
    with both_sides(load(folder, DATABASE), folder, ("curve", "long", "texts")) as both:
        for side in both:
            side.client.put("curve", list(range(8)))
        yield both


def answers(side, pv, request):
    """What comes back for a request, without the texts of errors. The circuit must stay open."""
    with Wire(side.port) as wire:
        wire.send(request(wire.open(pv)))
        return [
            (command, second) if command == ERROR else (command, dbr, count, first, second, data)
            for command, dbr, count, first, second, data in wire.synchronise()
        ]


@pytest.mark.parametrize("command", [READ, READ_NOTIFY])
@pytest.mark.parametrize(
    ("pv", "dbr", "count"),
    [
        ("x", ca.DOUBLE, 1),
        ("x", ca.STS + ca.LONG, 1),
        ("x", PUT_ACKT, 1),
        ("x", PUT_ACKS, 1),
        ("x", ca.DOUBLE, 3),
        ("x.NAME", ca.DOUBLE, 1),
        ("curve", ca.LONG, 4),
        ("curve", ca.LONG, 12),
    ],
)
def test_an_odd_read_gets_the_answer_of_base(sides, command, pv, dbr, count):
    request = lambda sid: header(command, 0, dbr, count, sid, 9)  # noqa: E731
    assert len(sides.same(lambda side: answers(side, pv, request))) == 1


@pytest.mark.parametrize(
    "message",
    [
        header(18, 8, 0, 0, 5, 13) + b"\xff\xfe\0\0\0\0\0\0",  # a name that is not text
        header(18, 512, 0, 0, 5, 13) + b"n" * 511 + b"\0",
        header(6, 8, 10, 13, 5, 5) + b"absent\0\0",  # a search that wants a reply
        header(6, 8, 77, 13, 5, 5) + b"absent\0\0",
        header(23, 8) + b"payload\0",
        header(10),
        header(0, 0, 50, 11),
    ],
)
def test_an_odd_request_gets_the_answer_of_base(sides, message):
    sides.same(lambda side: answers(side, "x", lambda _: message))


def test_a_subscription_that_is_sent_again_goes_on(sides):
    """As the Java client does after a silence. Base then sends each event twice, and we once."""
    for side in sides:
        with Wire(side.port) as wire:
            sid = wire.open("put")
            for _ in range(2):
                wire.subscribe(sid, 1)
                wire.expect(caproto.EventAddResponse)
            side.client.put("put", 77.0)
            assert wire.expect(caproto.EventAddResponse)[4:] == (1, struct.pack(">d", 77))


def test_a_plain_put_may_carry_an_alarm_and_a_stamp(sides):
    payload = bytes(16) + struct.pack(">d", 4.25)

    def put(side):
        answers(side, "put", lambda sid: header(WRITE, 24, ca.TIME + ca.DOUBLE, 1, sid) + payload)
        return side.client.get("put")

    assert sides.same(put) == 4.25


@pytest.mark.parametrize("dbr", [ca.SHORT, ca.LONG, ca.DOUBLE])
def test_a_long_string_may_be_put_as_numbers(sides, dbr):
    text = f"Phoebus sends each character as a number, {dbr}"

    def put(side):
        side.client.put("note.VAL$", [*text.encode(), 0], dbr=dbr)
        return side.client.get("note")

    assert sides.same(put) == text


@pytest.mark.parametrize("text", ["Zürich", "Δφ 🙂"])
def test_characters_beyond_ascii_survive_that(sides, text):
    units = [unit for (unit,) in struct.iter_unpack(">H", text.encode("utf-16-be"))]
    sides[0].client.put("note.VAL$", [*units, 0], dbr=ca.LONG)
    assert sides[0].client.get("note") == text


def test_arrays_are_put_whole(sides):
    def put(side):
        side.client.put("long", [0.5 * at for at in range(5000)])
        ca.Tools(side.port).caput("-c", "-a", "texts", 2, "one", "two words")
        return side.client.get("long")[-1], side.client.get("texts")

    assert sides.same(put) == (2499.5, ["one", "two words"])


def acknowledge(side, pv, dbr, number):
    payload = struct.pack(">H6x", number)
    answers(side, pv, lambda sid: header(WRITE, 8, dbr, 1, sid) + payload)


def test_alarms_wait_for_their_acknowledgement(sides):
    def story(side):
        monitors, states = [side.client.monitor(f"alarmed.{name}") for name in ("ACKS", "ACKT")], []
        for step in [
            *(3.0, 0.0, (PUT_ACKS, 1), (PUT_ACKS, 2), 1.5, 3.0, 1.5),
            *((PUT_ACKT, 0), 0.0, 3.0, 0.0, (PUT_ACKT, 1), 1.5, 0.0),
        ]:
            if isinstance(step, tuple):
                acknowledge(side, "alarmed", *step)
            else:
                side.client.put("alarmed", step)
            side.settle()
            states.append(struct.unpack("4H", side.client.get_raw("alarmed", STSACK_STRING)[0])[3])
        return states, [monitor.values for monitor in monitors]

    assert sides.same(story)[0] == [2, 2, 2, 0, 1, 2, 2, 1, 0, 2, 0, 0, 1, 1]


def test_an_inputs_alarm_is_acknowledged_through_its_field(sides):
    ours = sides[0]
    ours.drive("input", 5.0)
    assert ours.client.get("input.ACKS") == "MINOR"
    ours.client.put("input.ACKS", "MINOR")
    assert (ours.client.get("input.ACKS"), ours.client.get("input.SEVR")) == ("NO_ALARM", "MINOR")


def test_disp_refuses_every_put_but_its_own(sides):
    def story(side):
        puts = [("", 2.0), (".HIGH", 2.0), (".PROC", 1), (".DISP", 0), ("", 3.0)]
        return [side.outcome(f"disabled{field}", value)[0] for field, value in puts]

    assert sides.same(story) == [ca.PUTFAIL] * 3 + [ca.NORMAL] * 2


def test_slices_are_those_of_base(sides):
    ranges = ["[2:5]", "[1:3:-1]", "[-3:]", "[:2]", "[:2:]", "[6:20]", "[::]", "[-20:-7]", "[3]"]
    ranges += ['{"arr":{"s":1,"i":2}}', "{arr:{e:-2,},}", "VAL[1:8]{arr:{s:1}}", "[8:9]"]
    pvs = [*(f"curve.{each}" for each in ranges), "x.[0:3]", "curve.NAME$[1:3]"]

    def read(side):
        infos = zip(pvs, side.client.connect(*pvs), strict=True)
        return {pv: (info[:2], side.everything(pv, ca.LONG)) for pv, info in infos}

    assert sides.same(read)["curve.[1:3:-1]"] == ((ca.LONG, 3), ["1", "4", "7"])
    assert not sides[0].client.info("curve.[2:5]").writable  # base would write from element 0


def test_deadbands_and_decimation_pass_the_events_that_base_passes(sides):
    filters = ["dbnd:{abs:1.5}", "'dbnd':{d:25,m:'rel'}", "dbnd:{rel:10}", "dec:{n:3}"]
    filters += ["dbnd:{d:1},dec:{n:2}"]
    pvs = [f"thinned.{{{each}}}" for each in filters]

    def events(side):
        side.client.put("thinned", 10.0)
        side.client.connect(*pvs)
        monitors = [side.client.monitor(pv) for pv in pvs]
        for value in (10.5, 11.5, 12.0, 12.0, 14.0, 9.0, 9.5, 20.0, 21.0, 30.0, 32.0, 49.0):
            side.client.put("thinned", value)
            side.settle()
        return [seen(monitor) for monitor in monitors]

    assert [len(each) for each in sides.same(events)] == [8, 6, 7, 5, 4]


@pytest.mark.parametrize("thinning", ["dbnd:{abs:1000}", "dec:{n:1000}"])
def test_no_filter_hides_a_change_of_alarm(sides, thinning):
    client = sides[0].client
    client.put("thinned", 49.0)
    monitor = client.monitor(f"thinned.{{{thinning}}}")
    for value in (49.5, 51.0, 52.0, 48.0):
        client.put("thinned", value)
    assert monitor.values == [49, 51, 48]


def test_the_stamp_as_a_value_has_the_forms_of_base(sides):
    forms = ["num:'sec'", "num:'nsec'", "num:'dbl',epoch:'unix'", "num:'ts',epoch:'unix'"]
    pvs = [f"x.{{ts:{{{form}}}}}" for form in (*forms, "str:'epics'", "str:'iso'")]

    def read(side):
        infos, stamp_s = side.client.connect(*pvs), side.client.read("x").stamp
        seconds, nanoseconds, whole, _, *texts = map(side.client.get, pvs)
        pair = ca.unpack(ca.DOUBLE, side.client.get_raw(pvs[3], ca.DOUBLE, 2)[1])
        assert 631_152_000 + seconds + nanoseconds / 1e9 == pytest.approx(stamp_s, abs=1e-5)
        assert (whole, pair) == (pytest.approx(stamp_s, abs=1e-5), [int(stamp_s), nanoseconds])
        assert side.client.read("x.{ts:{}}").stamp > stamp_s
        return [info[:2] for info in infos], [re.sub(r"\d", "0", text) for text in texts]

    sides.same(read)


@pytest.mark.parametrize(
    "suffix",
    ["{dec:{n:0}}", "{dec:{}}", "{dbnd:{m:'x'}}", "{nope:{}}", "{arr:1}", "{arr:{", "[]", "[a]x"],
)
def test_a_bad_filter_makes_no_channel(sides, suffix):
    request = bytes(caproto.CreateChanRequest(f"curve.{suffix}", 5, 13))
    assert sides.same(lambda side: answers(side, "x", lambda _: request))[0][0] == 26
