"""Disks that are full, slow or read-only, damaged files, kills, and the format."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from ioc.app.history import Event, History, Kind, disk, historian, journal, store
from ioc.app.history.period import sum_up
from ioc.links import State
from tests.support.emulated import in_event_loop
from tests.support.history import recorded, trips_in, until

RELEASED = sorted(Path(__file__).parent.glob("format-*"))
KILLED_WRITERS = """
import itertools, os, pathlib, random, signal, sys, time
from ioc.app.history import Event, History, Kind, store
folder, tokens, cut_short = pathlib.Path(sys.argv[1]), 0, 0
store.SHARE_BYTES, dice = 50_000, random.Random(0)
for kill in range(100):
    told, tell = os.pipe()
    if not (child := os.fork()):
        for batch in itertools.count(kill * 10**6):
            event = Event(time.time(), Kind.TRIP, "L1", detail="x" * 400, merged=batch)
            store.write(folder, {50 * batch + n: event for n in range(50)}, {})
            os.write(tell, b".")
    os.read(told, 1)
    time.sleep(dice.uniform(0, 0.01))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    cut_short += (folder / "history.sqlite-journal").exists()
    store.check(folder)
    (batch,) = {event.merged for event in History(folder).events(limit=50)}
    assert batch >= kill * 10**6
print(cut_short)
"""


def fill(folder, count=3000):
    folder.mkdir(exist_ok=True)
    events = {n: Event(1e9 + n, Kind.TRIP, "L1", reason=f"cause {n}") for n in range(count)}
    store.write(folder, events, {("L1", True): {"trips": count}})
    return folder / store.FILE


async def recovers(run, mend, words):
    """Through the trouble the link works and its PVs tell. Afterwards nothing is missing."""
    run.trip()
    run.run_for(11)
    await until(lambda: words in run.get("IOC:HistoryMessage"))
    assert run.get("IOC:HistoryStatus") == "Write failed"
    assert (run.get("L1:State"), run.get("L1:PM:Error").size > 100) == ("Locked", True)
    assert "disconnected" in run.get("L1:LastTrip") or "is down" in run.get("L1:LastTrip")
    mend()
    await until(lambda: run.get("IOC:HistoryStatus") == "Ok")
    await until(lambda: [trip for trip in trips_in(run.history) if trip.post_mortem])


@in_event_loop
async def test_a_full_disk(tmp_path):
    (draft := tmp_path / "state/post-mortems/draft").parent.mkdir(parents=True)
    draft.symlink_to("/dev/full")
    async with recorded(tmp_path) as run:
        await recovers(run, draft.unlink, "No space left")


@in_event_loop
async def test_the_last_of_the_disk_is_left_to_the_saved_state(tmp_path, monkeypatch):
    async with recorded(tmp_path) as run:
        with monkeypatch.context() as patch:
            patch.setattr(
                os, "statvfs", lambda _: os.statvfs_result([4096, 4096, 10**6] + [99] * 7)
            )
            await recovers(run, patch.undo, "the rest is for the saved state")


@in_event_loop
async def test_a_history_that_cannot_be_written(tmp_path):
    async with recorded(tmp_path) as run:
        await until(run.history.events)
        obstacle = run.folder.path / f"{store.FILE}-journal"
        with closing(sqlite3.connect(run.folder.path / store.FILE, timeout=60)) as holder:
            holder.execute("BEGIN EXCLUSIVE")  # so that no write is under way
            obstacle.symlink_to(tmp_path / "no folder" / "journal")
        await recovers(run, obstacle.unlink, "cannot be written")


@in_event_loop
async def test_a_disk_that_does_not_answer_and_what_it_may_cost(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_WAITING", 50)
    async with recorded(tmp_path) as run:
        await until(run.history.events)
        with closing(sqlite3.connect(run.folder.path / store.FILE, timeout=60)) as holder:
            holder.execute("BEGIN EXCLUSIVE")
            monkeypatch.setattr(disk, "SLOW_S", 0.05)
            for number in range(60):
                run.note_put("L1:Kp", float(number))
            await recovers(run, holder.rollback, "The events cannot be kept")
    assert run.get("IOC:HistoryLost") == 10
    assert [put.data["new"] for put in run.history.events(kinds=[Kind.PUT])] == [*range(10, 60)]


DAMAGES = {
    "rubbish": (lambda data: b"rubbish" * 99, 0),
    "cut short": (lambda data: data[: len(data) // 2], 1000),
    "a hole": (lambda data: data[:81920] + bytes(16384) + data[98304:], 1000),
    "another program's": (lambda data: data[:68] + b"them" + data[72:], 3000),
}


@pytest.mark.parametrize("how", DAMAGES)
@in_event_loop
async def test_a_damaged_history_is_set_aside_and_what_it_yields_is_saved(tmp_path, how):
    damage, least = DAMAGES[how]
    path = fill(tmp_path / "state")
    path.write_bytes(damaged := damage(path.read_bytes()))
    async with recorded(tmp_path) as run:
        await until(lambda: run.get("IOC:HistoryStatus") == "Damaged")
        run.trip()
        await until(lambda: run.get("L1:TotalTrips") == (3001 if least else 1) or run.run_for(1))
        assert store.ASIDE in run.get("IOC:HistoryMessage")
        await run.put("IOC:HistoryAck", 1)
        assert run.get("IOC:HistoryStatus") == "Ok"
    assert path.with_name(store.ASIDE).read_bytes() == damaged
    assert len(trips_in(run.history)) > least
    store.check(path.parent)


@in_event_loop
async def test_damage_while_it_runs_costs_no_total(tmp_path):
    path = fill(tmp_path / "state", 7)
    async with recorded(tmp_path) as run:
        (rubbish := tmp_path / "rubbish").write_text("rubbish" * 99)
        rubbish.replace(path)
        run.note_put("L1:Kp", 1.0)
        await until(lambda: run.get("IOC:HistoryStatus") == "Damaged")
    assert store.read_totals(path.parent)["L1", True]["trips"] == 7


@in_event_loop
async def test_a_newer_format_is_left_alone_and_the_link_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(historian, "PATIENCE_S", 0.05)
    path = fill(tmp_path / "state", 1)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    async with recorded(tmp_path) as run:
        run.run_to(State.LOCKED)
        await until(lambda: run.get("IOC:HistoryStatus") == "Newer format")
        assert run.ioc.database["LAB:L1:TotalTrips"].undefined
    assert path.read_bytes() == before


def test_a_hundred_kills_of_a_writer_leave_whole_batches(tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", KILLED_WRITERS, tmp_path], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert int(result.stdout) > 0  # or no kill fell within a write


def test_the_file_stays_within_thrice_its_shares(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "SHARE_BYTES", 100_000)
    tokens = iter(range(10**6))
    for _ in range(20):
        events = [Event(time.time(), Kind.PUT, "L1", detail="é" * 9999)] * 100
        events += [Event(time.time(), Kind.STATE, "L1")] * 300
        store.write(tmp_path, {next(tokens): event for event in events}, {})
    assert (tmp_path / store.FILE).stat().st_size < 3 * 2 * 100_000


def schema(path):
    with closing(sqlite3.connect(path)) as db:
        statements = db.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL").fetchall()
        return [" ".join(sql.split()) for (sql,) in statements]


def test_a_change_of_the_tables_needs_a_new_format(tmp_path):
    released = Path(__file__).with_name(f"format-{store.FORMAT}")
    assert schema(fill(tmp_path, 1)) == schema(shutil.copy(released / store.FILE, tmp_path / "old"))


@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.name)
@in_event_loop
async def test_the_history_of_every_release_opens_whole(tmp_path, released):
    """These folders are never edited or regenerated: add a new one for a new format."""
    shutil.copytree(released, tmp_path / "state")
    expected = json.loads((released / "expected.json").read_text())
    async with recorded(tmp_path) as run:
        await until(lambda: run.get("L1:PM:File"))
        assert {name: run.get(name) for name in expected["pvs"]} == expected["pvs"]
    history, old = History(tmp_path / "state"), expected["events"]
    events = [{key: each.json()[key] for key in old[0]} for each in history.events()]
    assert [each for each in events if each in old] == old
    (period,) = sum_up(history, "L1", until_s=old[-1]["unix_s"])
    assert {key: getattr(period, key) for key in expected["period"]} == expected["period"]
    assert run.get("IOC:HistoryStatus") == "Ok"
