"""Events for a browser, from a history that is long, damaged or on a disk that hangs."""

import asyncio
import math
import threading

import pytest

from ioc.app.assembly import Ioc
from ioc.app.history import Event, History, HistoryError, Kind, store
from ioc.export.catalogue import Catalogue
from ioc.web import disk, history
from ioc.web.public import View
from tests.support.emulated import in_event_loop
from tests.support.history import until
from tests.support.ioc import ROOT, write_config


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    return Catalogue(Ioc.load(write_config(tmp_path_factory.mktemp("site"))))


def view(catalogue, *groups):
    return View(catalogue, frozenset((group, level) for group in groups for level in (0, 1)))


def put(time_s, name):
    return Event(time_s, Kind.PUT, "L1", reason=name, pvs=(f"LAB:L1:{name}",))


def test_older_events_can_be_reached_through_many_hidden_ones(catalogue, tmp_path):
    events = [put(1e9 + n, "Ki" if n % 4 else "Mode") for n in range(600)]
    store.write(tmp_path, dict(enumerate(events)), {})
    public = view(catalogue, "")
    first = history.events(History(tmp_path), public, "L1", "", math.inf, 100)
    rest = history.events(History(tmp_path), public, "L1", "", first["events"][-1]["time"], 100)
    assert (first["more"], rest["more"]) == (True, False)
    times = [each["time"] for each in first["events"] + rest["events"][1:]]
    assert times == [1e9 + n for n in range(596, -1, -4)]


def test_a_record_that_has_gone_is_shown_only_where_nothing_is_hidden(catalogue, tmp_path):
    store.write(tmp_path, {1: put(1e9, "Renamed")}, {})
    for groups, count in ((("", "EXPERT"), 1), (("",), 0)):
        found = history.events(History(tmp_path), view(catalogue, *groups), "", "", math.inf, 9)
        assert len(found["events"]) == count


def test_branches_that_do_the_same_take_one_line(catalogue, tmp_path):
    states = ["Locked"] * 5 + ["Holding"]
    events = [Event(1e9 + n, Kind.STATE, "L1", f"B{n}", each) for n, each in enumerate(states)]
    store.write(tmp_path, dict(enumerate(events)), {})
    found = history.events(History(tmp_path), view(catalogue, "", "EXPERT"), "", "", math.inf, 9)
    lines = [(each["source"], each["state"]) for each in found["events"]]
    assert lines == [("B5", "Holding"), ("5 branches", "Locked")]


def test_a_calibration_comes_with_its_results(catalogue, tmp_path):
    data = {"results": {"cal_gain": 0.96078512, "garbled": None}}
    store.write(tmp_path, {1: Event(1e9, Kind.CALIBRATION, "L1", data=data)}, {})
    found = history.events(History(tmp_path), view(catalogue, "", "EXPERT"), "", "", math.inf, 9)
    assert found["events"][0]["results"] == {"cal_gain": "0.960785"}


def test_a_raw_reading_has_a_title_and_a_unit(catalogue):
    kept = History(ROOT / "tests/app/history/format-1")
    trip = history.trip(kept, view(catalogue, "", "EXPERT"), min(kept.folder.glob("*/*.csv")).name)
    titles = {(each["about"], each["unit"]) for each in trip["traces"]}
    assert ("Meter level, as it answered", "dB") in titles


@in_event_loop
async def test_the_list_says_when_events_are_not_being_kept(tmp_path):
    ioc = Ioc.load(write_config(tmp_path))
    public = view(Catalogue(ioc), "", "EXPERT")

    def trouble():
        return history.events(History(tmp_path), public, "", "", math.inf, 9)["trouble"]

    assert trouble() == ""
    ioc.history_status.failed("events", "The disk is full")
    assert await until(trouble) == "Write failed. The disk is full"


def test_a_disk_that_hangs_holds_one_thread_and_is_used_again_once_it_answers(monkeypatch):
    answers, jobs = threading.Event(), []

    def job():
        jobs.append(threading.current_thread())
        answers.wait()
        return b"events"

    async def main():
        reader = disk.Disk()
        with monkeypatch.context() as patch:
            patch.setattr(disk, "PATIENCE_S", 0.01)
            for key in range(3):
                with pytest.raises(HistoryError, match="does not answer"):
                    await reader.read(key, job)
        answers.set()
        assert await reader.read("later", job) == b"events"

    asyncio.run(main())
    assert [thread.daemon for thread in jobs] == [True, True]
