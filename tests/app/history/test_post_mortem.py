"""What a post-mortem holds, and how it is served, kept and read."""

import csv
import io
import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from ioc.app.history import HistoryError, PostMortem, cycles, post_mortem
from ioc.cli import app
from ioc.links import KINDS, State
from tests.support.emulated import in_event_loop
from tests.support.history import recorded, trips_in, until
from tests.support.ioc import ONE_LINK

HOSTILE = ["=1+1", " +SUM(A1)", "@x", "-2", "'quoted", 'a,"b";=c', "two\nlines\x1b[2J", "\t=1", "°"]


def analyse(*arguments):
    return CliRunner().invoke(app, ["analyse", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("kind", KINDS)
@in_event_loop
async def test_a_trip_freezes_the_minute_before_it_and_the_ten_seconds_after(tmp_path, kind):
    keys = "star, branches: 2" if kind == "star" else kind
    async with recorded(tmp_path, ONE_LINK.replace("wdm", keys)) as run:
        run.run_to(State.LOCKED)
        run.run_for(70)
        run.trip()
        path = await run.post_mortem()
    (trip,) = trips_in(run.history)
    kept = run.history.post_mortem(trip.post_mortem)
    assert path.name == trip.post_mortem
    assert kept.times_s[[0, -1]] == pytest.approx([-60, 10], abs=0.5)
    assert 680 < kept.times_s.size < 710
    before, states = slice(kept.trigger), kept.texts["state"]
    assert (set(states[before]), states[kept.trigger]) == ({"Locked"}, "Holding")
    assert np.isfinite(kept.numbers["error_ps"][before]).all()
    assert np.isnan(kept.numbers["error_ps"][kept.trigger])
    assert any(name.endswith(".readback") for name in kept.numbers)
    records = run.ioc.units["L1"].section.records
    assert all(name.startswith("raw.") for name in {*kept.numbers, *kept.texts} - {*records})
    assert run.get("L1:PM:Time") == pytest.approx(kept.times_s, abs=1e-4)
    assert run.get("L1:PM:Error") == pytest.approx(kept.numbers["error_ps"], nan_ok=True)
    assert run.get("L1:PM:Locked").tolist() == [state == "Locked" for state in states]

    report = json.loads(analyse(path, "--json").stdout)
    assert report["samples"] == np.isfinite(kept.numbers["error_ps"]).sum()
    assert report["post_mortem"]["changes"][1]["reason"] == trip.reason


@in_event_loop
async def test_it_holds_the_reading_that_the_link_did_not_believe(tmp_path):
    async with recorded(tmp_path) as run:
        run.trip(fault="NoSignal")
        kept = run.history.post_mortem((await run.post_mortem()).name)
    assert np.isnan(kept.numbers["return_level_db"][kept.trigger])
    assert kept.numbers["raw.meter_level_db"][kept.trigger] < -60


@in_event_loop
async def test_a_freeze_of_a_link_that_is_off_is_plotted_and_served_after_a_restart(tmp_path):
    name = "a:[b]<c>"
    text = ONE_LINK.replace("L1:", f'"{name}":').replace("sim}", 'sim, mode: "Off"}')
    async with recorded(tmp_path, text) as run:
        run.run_for(3, name)
        freezing = run.put(f"{name}:PM:Freeze", 1)
        path = await run.post_mortem(name)
        await freezing
    assert path.name.startswith("a%3A%5Bb%5D%3Cc%3E_20")
    result = analyse(path, "--plot", tmp_path / "plot.svg")
    assert (result.exit_code, "Frozen by an operator" in result.stdout) == (0, True)
    assert "Time from the trip" in (tmp_path / "plot.svg").read_text()
    async with recorded(tmp_path, text) as again:
        await until(lambda: again.get(f"{name}:PM:File"))
    assert again.get(f"{name}:PM:Cause") == run.get(f"{name}:PM:Cause")
    assert again.get(f"{name}:PM:Time") == pytest.approx(run.get(f"{name}:PM:Time"), abs=1e-4)


@in_event_loop
async def test_a_trip_during_a_freeze_gets_its_own_and_a_stop_keeps_both(tmp_path):
    async with recorded(tmp_path) as run:
        run.run_to(State.LOCKED)
        freezing = run.put("L1:PM:Freeze", 1)
        run.run_for(5)
        run.trip()
        run.run_for(2)
    await freezing
    ends_s = [run.history.post_mortem(e.post_mortem).times_s[-1] for e in trips_in(run.history)]
    assert ends_s == pytest.approx([7, 2], abs=0.3)


@in_event_loop
async def test_a_fast_loop_s_waveforms_keep_the_peak_and_its_file_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(cycles, "MOST_CELLS", 120_000)
    async with recorded(tmp_path, ONE_LINK.replace("sim}", "sim, rate_hz: 50}")) as run:
        run.run_to(State.LOCKED)
        run.run_for(60)
        run.put("L1:Sim:Disturbance", 30)
        run.run_to(State.ACQUIRING)
        path = await run.post_mortem()
    kept = run.history.post_mortem(path.name)
    assert run.get("L1:PM:Error").size == 2000 < kept.times_s.size
    assert run.get("L1:PM:Error").max() == pytest.approx(kept.numbers["error_ps"].max())
    assert (np.diff(run.get("L1:PM:Time")) >= 0).all()
    assert path.stat().st_size < 18 * 120_000
    assert ", from 2" in run.get("L1:LastTrip")


@pytest.mark.parametrize("delimiter", ",;")
def test_text_stays_text_in_the_csv(delimiter):
    count = len(HOSTILE)
    times_s, texts = np.arange(count, dtype=float), {"reason": HOSTILE}
    written = PostMortem(times_s, times_s, dict(enumerate(HOSTILE)), {"=name": times_s}, texts)
    text = post_mortem.render(written)
    rows = [*csv.reader(io.StringIO(text), delimiter=delimiter)]
    assert len(rows) == len(text.splitlines()) == count + 1
    assert not [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@"))]
    read = post_mortem.parse(text)
    assert [*read.numbers] == ["=name"]
    assert read.texts["reason"][:5] == HOSTILE[:5]


def branch_trip():
    times_s, rising = np.arange(-8, 2) / 4, np.arange(10) / 8
    numbers = {"error_ps": -rising, "raw.meter_level_db": -80 * rising, "B02.error_ps": rising}
    states = ["Locked"] * 8 + ["Holding"] * 2
    texts = {"state": states, "B02.state": states, "B02.reason": [""] * 8 + ["dark, or cut"] * 2}
    return PostMortem(times_s, 1e9 + times_s, {8: "Trip: B02: dark, or cut"}, numbers, texts)


def test_a_branch_s_trip_is_plotted_with_what_the_shared_meter_read():
    assert [*branch_trip().telling()] == ["B02.error_ps", "raw.meter_level_db"]


@pytest.mark.parametrize(
    ("decimal", "form"),
    [(",", {"delimiter": ";"}), (".", {"delimiter": "\t"}), (".", {"quoting": csv.QUOTE_ALL})],
)
def test_one_that_a_spreadsheet_has_saved_again_is_read_the_same(tmp_path, decimal, form):
    (ours := tmp_path / "ours.csv").write_text(text := post_mortem.render(branch_trip()))
    with (theirs := tmp_path / "theirs.csv").open("w", encoding="utf-8-sig", newline="") as file:
        for row in csv.reader(io.StringIO(text)):
            cells = [re.sub(r"^(-?\d+)\.(\d+)$", rf"\1{decimal}\2", cell) for cell in row]
            csv.writer(file, **form).writerow(cells)
    assert "B02.error_ps" in analyse(ours).stdout
    assert analyse(theirs).stdout == analyse(ours).stdout


@in_event_loop
async def test_a_damaged_post_mortem_is_refused_with_its_line(tmp_path):
    async with recorded(tmp_path) as run:
        run.trip()
        path = await run.post_mortem()
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:7], "1.0,yesterday" + "," * lines[0].count(",")]))
    result = analyse(path)
    assert (result.exit_code, result.stderr.startswith(f"{path}:8: ")) == (2, True)
    for name in (path.name, "../state.json", f"../{path.parent.name}/{path.name}"):
        with pytest.raises(HistoryError):
            run.history.post_mortem(name)
    async with recorded(tmp_path) as again:
        again.trip()
        assert await again.post_mortem() != path
