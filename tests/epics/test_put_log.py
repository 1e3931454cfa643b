import asyncio
import json
import math
import time

from hypothesis import given
from hypothesis import strategies as st

from ioc.epics import PutEvent, PutRefused, RecordDefinition
from tests.support import ca
from tests.support.servers import OurServer
from tests.support.wire import Wire

DEFINITIONS = [
    RecordDefinition("ao", "Ki", {"VAL": "1.2"}),
    RecordDefinition("mbbo", "Mode", {"ZRST": "Off", "ONST": "Run"}),
]
WHEN_S = time.mktime((2026, 12, 20, 9, 15, 2, 0, 0, -1)) + 0.25


def test_the_text_and_json_forms_are_those_of_caputlog():
    event = PutEvent(WHEN_S, "console1", "operator", "10.0.0.5", "Ki.VAL", 1.5, 1.2)
    assert event.text() == "20-Dec-26 09:15:02 console1 operator Ki.VAL new=1.5 old=1.2"
    assert event.json() == {
        "date": "2026-12-20",
        "time": "09:15:02.250",
        "host": "console1",
        "user": "operator",
        "address": "10.0.0.5",
        "pv": "Ki.VAL",
        "new": 1.5,
        "old": 1.2,
    }


def test_nan_makes_valid_json():
    entry = PutEvent(WHEN_S, "h", "u", "a", "Ki.VAL", math.nan, 1.2, "no").json()
    assert json.loads(json.dumps(entry, allow_nan=False))["new"] == "NaN"


@given(st.text() | st.sampled_from(['" old="1', "a\n20-Dec-26 09:15:02 h u Ki", "\x1b[2K\u2028"]))
def test_no_text_from_a_client_can_forge_a_line_or_a_column(text):
    line = PutEvent(WHEN_S, text, text, "10.0.0.5", "Note.VAL", text, text, text).text()
    assert line.isascii() and line.isprintable()
    assert line.split()[4] == "Note.VAL"
    assert line.count("=") == 3


def test_puts_to_values_and_fields_are_logged_once_with_their_outcome(caplog):
    events = []
    with OurServer(DEFINITIONS, on_put_logged=events.append) as ioc, ioc.client() as client:
        client.put("Ki", 1.5)
        client.put("Mode", 1)
        client.put("Ki.HSV", "MINOR")
        client.put("Ki", math.inf, wait=False)
        client.get("Ki")
    assert [event.text().split(maxsplit=4)[4] for event in events] == [
        "Ki.VAL new=1.5 old=1.2",
        'Mode.VAL new="Run" old="Off"',
        'Ki.HSV new="MINOR" old="NO_ALARM"',
        'Ki.VAL new=inf old=1.5 refused="inf is not a finite number"',
    ]
    assert (events[0].address, caplog.messages) == ("127.0.0.1", [])


def test_a_slow_put_is_logged_while_it_runs_and_again_if_it_fails(monkeypatch):
    monkeypatch.setattr("ioc.epics.access.client_put.SLOW_PUT_S", 0.01)
    events, gate = [], asyncio.Event()

    async def fail(_):
        await gate.wait()
        raise PutRefused("no signal")

    with OurServer(DEFINITIONS, on_put_logged=events.append) as ioc, Wire(ioc.port, "me") as wire:
        ioc.database["Ki"].on_put = fail
        wire.start_put(wire.open("Ki"), "2")
        ca.wait_until(lambda: events)
        ioc.call(gate.set)
        ca.wait_until(lambda: len(events) == 2)
    assert [(event.user, event.refused) for event in events] == [("me", None), ("me", "no signal")]


def test_a_broken_logger_does_not_fail_the_put(caplog):
    with OurServer(DEFINITIONS, on_put_logged=lambda _: 1 / 0) as ioc, Wire(ioc.port) as wire:
        assert wire.put("Ki", "2") == ca.NORMAL
    assert "Could not log the put" in caplog.text
