"""What a script sees of a signal: its limits, and a command's 1 and 0."""

import math

import pytest

from ioc.app.binding import bind
from ioc.epics import RecordDefinition
from ioc.links.signals import Refused, Signals, new_work
from tests.support import ca
from tests.support.servers import OurServer
from tests.support.sides import decoded

DEFINITIONS = [
    RecordDefinition("ao", "gain", {"LOPR": "0", "HOPR": "1"}),
    RecordDefinition("bo", "go", {"ZNAM": "Done", "ONAM": "Go"}),
    RecordDefinition("bo", "inhibit", {"ZNAM": "Allowed", "ONAM": "Inhibited", "DISP": "1"}),
    RecordDefinition("bo", "abort", {"ZNAM": "Done", "ONAM": "Abort", "DISP": "1"}),
]


@pytest.fixture
def ioc():
    with OurServer(DEFINITIONS) as server:
        yield server


@pytest.fixture
def client(ioc):
    with ioc.client() as client:
        yield client


def command(ioc, action):
    signals = Signals()
    signals.command("go", action)
    ioc.call(bind, ioc.database["go"], "go", signals)


def test_control_limits_follow_the_signal_and_nothing_is_clamped(ioc, client):
    def check(value):
        if not gain.limits[0] <= value <= gain.limits[1]:
            raise Refused("unstable")

    signals = Signals()
    gain = signals.setting("gain", 0.5, check)
    gain.limits = (0.0, 0.9)
    ioc.call(bind, ioc.database["gain"], "gain", signals)
    properties = client.monitor("gain", ca.DBE_PROPERTY, dbr=ca.CTRL + ca.DOUBLE)

    def limits():
        high, low = decoded(ca.CTRL + ca.DOUBLE, *properties.events[-1])[-3:-1]
        return float(low), float(high)

    assert limits() == (0, 0.9)
    with pytest.raises(ca.PutFailed):
        client.put("gain", 2.0)
    assert client.get("gain") == 0.5
    for gain.limits in ((0.1, math.inf), (0.0, 3.0)):
        ioc.call(gain.listeners[0])
        ca.wait_until(lambda: limits() == gain.limits or limits() == (0.1, 1e300))
    client.put("gain", 2.0)
    assert (limits(), client.get("gain.DRVH"), client.get("gain.HOPR")) == ((0, 3), 3, 1)


def test_a_command_reads_one_then_zero_however_it_is_run(ioc, client, monkeypatch):
    monkeypatch.setattr("ioc.app.binding.HOLD_S", 0.01)
    runs = []
    command(ioc, lambda: runs.append(1))
    monitor = client.monitor("go")
    for name, value in (("go", 1), ("go", 0), ("go.PROC", 0), ("go", 7.0)):
        client.put(name, value)
    assert (len(runs), monitor.values) == (3, ["Done", *["Go", "Done"] * 3])


def test_a_refused_command_stays_at_zero_and_one_that_fails_returns_to_it(ioc, client):
    work = new_work()
    outcomes = [Refused("inhibited"), work]

    def action():
        if isinstance(outcome := outcomes.pop(0), Refused):
            raise outcome
        return outcome

    command(ioc, action)
    monitor = client.monitor("go")
    with pytest.raises(ca.PutFailed):
        client.put("go.PROC", 1)
    finish = client.start_put("go", 1)
    monitor.wait_for("Go")
    ioc.call(work.set_exception, Refused("no signal"))
    with pytest.raises(ca.PutFailed):
        finish()
    assert monitor.values == ["Done", "Go", "Done"]


def test_disp_never_blocks_a_stop_but_keeps_inhibit_set(ioc, client, monkeypatch):
    monkeypatch.setattr("ioc.app.binding.HOLD_S", 0.01)
    signals, aborts = Signals(), []
    inhibit = signals.setting("inhibit", False)
    signals.command("abort", lambda: aborts.append(1))
    for key in ("inhibit", "abort"):
        ioc.call(bind, ioc.database[key], key, signals)
    for name in ("inhibit", "abort", "abort.PROC"):
        client.put(name, 1)
    for name, value in (("inhibit", 0), ("inhibit", "Allowed"), ("inhibit.DESC", "1")):
        with pytest.raises(ca.PutFailed):
            client.put(name, value)
    assert (inhibit.value, len(aborts)) == (True, 2)
