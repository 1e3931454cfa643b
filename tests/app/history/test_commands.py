"""The history through the real IOC, its clients, and `phaseref events`."""

import json
import time
from datetime import datetime

import pytest
from p4p.client.thread import RemoteError
from typer.testing import CliRunner

from ioc.analysis.formats.zones import moment_s
from ioc.app.history import Event, History, Kind, store
from ioc.cli import app
from tests.support.ca import PutFailed, free_port, wait_until
from tests.support.ioc import RunningIoc, write_config
from tests.support.pva import PvaClient, pva_variables

UNLOGGED = "ASG(DEFAULT) { RULE(1, WRITE) }\nASG(EXPERT) { RULE(1, READ) }\n"


def events(*arguments):
    return CliRunner().invoke(app, ["events", *map(str, arguments)], catch_exceptions=False)


def test_trips_puts_and_refusals_are_there_after_a_kill(tmp_path):
    (tmp_path / "rules.acf").write_text(UNLOGGED)
    config, port = write_config(tmp_path), free_port()
    flags = "--speed", 20, "--pva", "--acf", tmp_path / "rules.acf"
    with RunningIoc(tmp_path, config, *flags, variables=pva_variables(port)) as ioc:
        ioc.wait_for("L1:State", "Locked")
        with pytest.raises(PutFailed):
            ioc.put("L1:Setpoint", 5000)
        refusal = ioc.get("L1:LastRefusal")
        assert " LAB:L1:Setpoint = 5000 refused: 5000 ps is beyond setpoint_limit_ps" in refusal
        assert abs(datetime.fromisoformat(refusal[:25]).timestamp() - time.time()) < 600
        assert ioc.get("IOC:LastRefusal") == refusal
        with PvaClient(port) as client:
            for name, value in [("L1:Kp", 0.5), ("IOC:READACF.DESC", "x" * 300)]:
                with pytest.raises(RemoteError):
                    client.put(f"LAB:{name}", value)
        assert ioc.get("L1:LastRefusal").endswith("LAB:L1:Kp = 0.5 refused: no write access")
        assert "xxx... refused: " in ioc.get("IOC:LastRefusal")

        ioc.put("L1:Sim:Fault", "NoSignal")
        file = ioc.wait_for("L1:PM:File", bool) and ioc.get("L1:PM:File")
        last_trip, errors_ps = ioc.get("L1:LastTrip"), ioc.get("L1:PM:Error")
        wait_until(lambda: History(ioc.state_dir).events(kinds=[Kind.TRIP]))
        assert "Sim:Fault" not in ioc.log
        ioc.kill()
        listed = json.loads(ioc.command("events", "--state-dir", ioc.state_dir, "--json").stdout)
        ioc.start()
        assert (ioc.get("L1:LastTrip"), ioc.get("L1:TotalTrips")) == (last_trip, 1)
        assert (ioc.get("L1:TotalCals"), ioc.get("L1:LockLosses")) == (1, 0)
        ioc.wait_for("L1:PM:File", file)
        assert len(ioc.get("L1:PM:Error")) == len(errors_ps) > 100
        assert ioc.stop() == 0
    kinds = [each["kind"] for each in listed if each["kind"] != "state"]
    assert kinds == ["start", "calibration", *["refusal"] * 3, "put", "trip"]
    (trip,) = [each for each in listed if each["kind"] == "trip"]
    assert (trip["link"], trip["state"], trip["reason"]) == ("L1", "Holding", "meter: no signal")
    assert file.endswith(trip["post_mortem"])
    stops = History(ioc.state_dir).events(kinds=[Kind.STOP])
    assert [each.reason for each in stops] == ["No clean stop", "Stopped"]
    (period,) = json.loads(events("--state-dir", ioc.state_dir, "--summary", "--json").stdout)
    assert 0 < period["locked_percent"] < 100
    assert period["trips_by_cause"] == {"meter: no signal": 1}


@pytest.fixture
def night(tmp_path):
    """A is locked for three of the last four hours, and in spec for two. It trips twice."""
    now_s, hour_s = time.time(), 3600.0

    def span(ago_h, **hours):
        data = {
            f"{name}_s": hours.get(name, 0) * hour_s for name in ("served", "locked", "in_spec")
        }
        return Event(now_s - ago_h * hour_s, Kind.SPAN, "A", data=data)

    def calibration(ago_h, gain):
        data = {"results": {"cal_gain": gain}}
        return Event(now_s - ago_h * hour_s, Kind.CALIBRATION, "A", reason="Valid", data=data)

    hostile = "\x1b[2J\rB\n[red]\ud800"
    found = [span(2, served=2, locked=2, in_spec=2), span(1, served=1), span(0, served=1, locked=1)]
    found += [calibration(3.9, 1.0), calibration(0.5, 1.25)]
    found += [Event(now_s - 2 * hour_s, Kind.TRIP, "A", "", "Holding", "no signal", merged=1)]
    found += [Event(now_s - 60, Kind.REFUSAL, "B", "", "Locked", hostile, data={"user": hostile})]
    store.write(tmp_path, dict(enumerate(found)), {("A", False): {}, ("B", False): {}})
    return tmp_path


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        ([], (4, 75, 50, 2)),
        (["--since", "3h"], (3, 200 / 3, 100 / 3, 2)),
        (["--since", "90 min", "--until", "30m"], (1, 50, 0, 0)),
    ],
)
def test_a_period_is_summed_up(night, period, expected):
    result = events("--state-dir", night, "--link", "A", "--summary", "--json", *period)
    (a,) = json.loads(result.stdout)
    found = a["served_s"] / 3600, a["locked_percent"], a["in_spec_percent"], a["trips"]
    assert found == pytest.approx(expected, rel=0.05)


def test_the_listing_has_a_line_an_event_and_no_text_steers_the_terminal(night):
    text = events("--state-dir", night).stdout
    listing, summary = text.split("\n\n")
    assert len(listing.splitlines()) == 4
    assert text.replace("\n", "").isprintable()
    assert r"\x1b[2J\rB\n[red]\ud800; by \x1b" in listing
    assert "locked 75.00 % and in spec 50.00 %" in summary
    assert "2  no signal" in summary
    assert summary.split()[-6:] == ["cal_gain", "1", "1.25", "0.25", "1", "1.25"]
    only = json.loads(events("--state-dir", night, "--kind", "trip,put", "--json").stdout)
    assert [each["reason"] for each in only] == ["no signal"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--since", "dawn"], '--since: "dawn" is not a time'),
        (["--since", "25:00"], "is not a time"),
        (["--since", "1h", "--until", "2h"], "--until is before --since"),
        (["--link", "a"], "there is no link 'a', only A, B"),
        (["--kind", "trips"], "choose from state, trip"),
        (["--state-dir", "/no/such"], "/no/such is not a state folder"),
        (["missing.yaml"], "missing.yaml"),
        (["."], "write --state-dir before it"),
        (["--since", "yesterday noon"], "is not a time"),
    ],
)
def test_a_mistake_is_named(night, arguments, words):
    result = events("--state-dir", night, *arguments)
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_the_folder_follows_from_the_configuration_and_is_never_changed(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv("PHASEREF_STATE_DIR", raising=False)
    (folder := tmp_path / "phaseref/LAB%3A,IOC").mkdir(parents=True)
    config = write_config(tmp_path)
    assert json.loads(events(config, "--link", "L1", "--json").stdout) == []
    assert events(config).stdout.endswith(" holds no history.\n")
    assert not [*folder.iterdir()]
    (folder / store.FILE).write_text("rubbish" * 99)
    result = events(config)
    assert (result.exit_code, "history.sqlite is damaged" in result.stderr) == (2, True)


def test_a_time_of_day_is_the_last_one_that_has_passed():
    for typed in ("3:00", "23:59:30", "00:00", "today"):
        assert 0 <= time.time() - moment_s(typed, "--since", "UTC") < 86400
    assert moment_s("3:00", "--since", "+02:00") % 86400 == 3600
    evening_s = moment_s("Yesterday 22:00", "--since", "UTC")
    assert evening_s - moment_s("yesterday", "--since", "UTC") == 22 * 3600


def test_a_period_of_the_day_may_still_be_under_way(tmp_path):
    store.write(tmp_path, {1: Event(time.time(), Kind.START)}, {})
    result = events("--state-dir", tmp_path, "--since", "00:00", "--until", "23:59:59")
    assert result.exit_code == 0
