"""What becomes an event, and what counts as a trip."""

import asyncio
import logging

import pytest

from ioc.app.assembly import Ioc
from ioc.app.history import Kind, flood, journal, shelf, store
from ioc.app.history.period import sum_up
from ioc.links import State
from ioc.links.signals import Quality
from ioc.package_data import TEMPLATES
from tests.support.emulated import in_event_loop
from tests.support.history import Recorded, recorded, trips_in, until
from tests.support.ioc import ONE_LINK, write_config

TWO_LINKS = ONE_LINK + "  L2: {kind: wdm, backend: sim}\n"
STAR = ONE_LINK.replace("wdm,", "star, branches: 3,")


@in_event_loop
async def test_a_new_cause_during_a_hold_is_an_event_and_a_line_of_the_log(tmp_path, caplog):
    async with recorded(tmp_path) as run:
        run.trip(fault="NoSignal")
        run.put("L1:Sim:Fault", "Disconnect")
        run.run_for(5)
        last_trip = run.get("L1:LastTrip")
    held = [each for each in run.history.events("L1") if each.state == "Holding"]
    assert (held[0].kind, held[0].reason) == (Kind.TRIP, "meter: no signal")
    assert {each.kind for each in held[1:]} == {Kind.STATE}
    assert held[-1].reason.endswith("disconnected")
    assert last_trip.endswith(f"Holding: {held[0].detail}")
    warnings = [each.getMessage() for each in caplog.records if each.levelno == logging.WARNING]
    assert warnings[0] == f"L1 is Holding: {held[0].detail}"
    assert warnings[1:] == [f"L1 is still Holding: {each.detail}" for each in held[1:]]
    assert held[0].pvs == ("LAB:L1:State", "LAB:L1:Reason", "LAB:L1:ReasonDetail")


@pytest.mark.parametrize("text", [ONE_LINK, STAR], ids=["wdm", "star"])
@in_event_loop
async def test_what_an_operator_asks_for_is_no_trip_and_a_disturbance_is(tmp_path, text):
    async with recorded(tmp_path, text) as run:
        for name, value in [("Setpoint", 30), ("Mode", "Monitor"), ("Mode", "Off")]:
            run.put("L1:Mode", "Run")
            run.run_to(State.LOCKED)
            run.put(f"L1:{name}", value)
            run.run_for(5)
        run.put("L1:Mode", "Run")
        run.run_to(State.LOCKED)
        calibrating = run.put("L1:Calibrate", 1)
        run.run_for(60)
        await calibrating
        assert (run.get("L1:State"), run.get("L1:LastTrip")) == ("Locked", "")
        run.put("L1:Sim:Disturbance", 30)
        run.run_for(30)
    assert len(trips_in(run.history)) == run.get("L1:TotalTrips") == run.get("L1:LockLosses") == 1


@in_event_loop
async def test_each_branch_trips_for_itself_and_a_whole_star_only_once(tmp_path):
    async with recorded(tmp_path, STAR) as run:
        run.run_to(State.LOCKED)
        for branch in ("B03", "B01"):
            run.put(f"L1:{branch}:Sim:Fault", "BrokenFibre")
            run.run_for(20)
            assert f"Holding: {branch}: " in run.get("L1:LastTrip")
        run.put("L1:B02:Offset", 30)
        run.run_for(20)
        for branch in ("B03", "B01"):
            run.put(f"L1:{branch}:Sim:Fault", "None")
        run.trip()
        run.run_for(20)
    assert [trip.cause[:3] for trip in trips_in(run.history)][:2] == ["B03", "B01"]
    assert run.get("L1:TotalTrips") == len(trips_in(run.history)) == 3
    of_b02 = [each.state for each in run.history.events() if each.source == "B02"]
    assert of_b02.count("Locked") >= 3


@in_event_loop
async def test_calibrations_are_kept_with_their_results_and_summed_up(tmp_path):
    async with recorded(tmp_path) as run:
        run.run_to(State.LOCKED)
        gains = [run.get("L1:CalGain")]
        for abort in (True, False):
            outcome = run.put("L1:Calibrate", 1)
            run.run_for(1)
            run.ioc.units["L1"].link.abort() if abort else None
            run.run_for(30)
            await asyncio.gather(outcome, return_exceptions=True)
        gains.append(run.get("L1:CalGain"))
    first, aborted, last = run.history.events(kinds=[Kind.CALIBRATION])
    assert [each.data["results"]["cal_gain"] for each in (first, last)] == gains
    assert "LAB:L1:CalGain" in first.pvs
    assert (aborted.reason, aborted.detail[:7]) == ("Failed", "Aborted")
    (period,) = sum_up(run.history)
    assert (period.calibrations, period.failed_calibrations, run.get("L1:TotalCals")) == (2, 1, 2)
    assert period.drifts["cal_gain"].change == gains[1] - gains[0] != 0


@in_event_loop
async def test_a_link_that_trips_without_end_keeps_its_first_and_latest_trips(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(journal, "BURST", 5)
    monkeypatch.setattr(shelf, "BURST", 2)
    monkeypatch.setattr(journal, "REFILL_S", 1e9)
    monkeypatch.setattr(shelf, "REFILL_S", 1e9)
    async with recorded(tmp_path, TWO_LINKS) as run:
        run.trip("L2")
        others = await run.post_mortem("L2")
        files = []
        for _ in range(5):
            for _ in range(4):
                run.trip()
            files.append(await run.post_mortem())
    assert sorted(others.parent.iterdir()) == [files[0], files[-1], others]
    trips = trips_in(run.history, "L1")
    assert [trip.merged for trip in trips] == [0, 0, 0, 0, 15]
    assert trips[-1].post_mortem == files[-1].name
    assert [(each.link, each.trips) for each in sum_up(run.history)] == [("L1", 20), ("L2", 1)]
    assert run.history.events("L1", kinds=[Kind.STATE])[-1].state == "Locked"


@in_event_loop
async def test_a_script_s_puts_push_out_nobody_else_s(tmp_path):
    async with recorded(tmp_path) as run:
        run.note_put("L1:Setpoint", 5.0, user="operator")
        for number in range(20_000):
            run.note_put("L1:Setpoint", float(number))
            if number == 10_000:
                run.note_put("L1:Setpoint", 7.0, user="operator")
    puts = run.history.events(kinds=[Kind.PUT])
    assert [put.data["new"] for put in puts if put.data["user"] == "operator"] == [5, 7]
    assert len(puts) < 1100
    assert (puts[-1].data["new"], sum(1 + put.merged for put in puts)) == (19_999, 20_002)


def test_a_flood_is_given_a_new_place_now_and_then():
    times_s = iter(range(1000))
    throttle = flood.Throttle(3, 100, lambda: next(times_s))
    assert len({throttle.place("sort").token for _ in range(950)}) == 3 + 9


@in_event_loop
async def test_each_share_of_the_disk_loses_only_its_own_oldest(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "SHARE_BYTES", 30_000)
    monkeypatch.setattr(shelf, "SHARE_BYTES", 300_000)
    async with recorded(tmp_path, TWO_LINKS) as run:
        run.trip("L2")
        others = await run.post_mortem("L2")
        files = []
        for round_ in range(5):
            run.trip()
            files.append(await run.post_mortem())
            for number in range(1000):
                run.note_put("L1:Setpoint", float(number), user=f"user {round_}")
    kept = sorted(set(others.parent.iterdir()) - {others})
    assert others.exists()
    assert 0 < len(kept) < 5
    assert kept == files[-len(kept) :]
    assert sum(path.stat().st_size for path in kept) <= 300_000
    assert [bool(trip.post_mortem) for trip in trips_in(run.history, "L1")] == [
        path in kept for path in files
    ]
    numbers = [put.data["new"] for put in run.history.events(kinds=[Kind.PUT])]
    assert 50 < len(numbers) < 150
    assert numbers == [*range(1000 - len(numbers), 1000)]


@in_event_loop
async def test_a_fault_of_the_recording_is_no_fault_of_the_link(tmp_path):
    async with recorded(tmp_path) as run:
        run.run_to(State.LOCKED)
        run.ioc.units["L1"].link.signals.by_name["raw.meter_deg"].listen(
            lambda: setattr(run.ioc.units["L1"].link.signals["raw.meter_deg"], "value", "text")
        )
        run.run_for(5)
        assert (run.get("L1:State"), run.get("IOC:HistoryStatus")) == ("Locked", "Write failed")


@in_event_loop
async def test_an_instrument_s_outage_and_return_are_events(tmp_path):
    text = (TEMPLATES.parent / "config/wdm.yaml").read_text()
    run = Recorded(tmp_path, text)  # nothing starts its link, so nothing connects
    await run.historian.open()
    name, section = next(iter(run.ioc.instrument_sections.items()))
    section.signals["last_error"].set("no route")
    for _ in range(2):
        section.signals["identity"].invalidate(Quality.TIMEOUT)
    for _ in range(2):
        section.signals["identity"].set("ACME")
    await until(lambda: len(run.history.events(kinds=[Kind.INSTRUMENT])) == 2)
    await run.historian.finish()
    found = [(e.source, e.state, e.reason, e.detail) for e in run.history.events()][:2]
    assert found == [(name, "Outage", "timeout", "no route"), (name, "Connected", "", "")]


@pytest.mark.parametrize(("name", "obstacle"), [("$(P)LastTrip", "taken"), ("$(NAME)", "too long")])
def test_a_site_s_older_templates_still_load_where_the_new_names_do_not_fit(
    tmp_path, name, obstacle
):
    (tmp_path / "site").mkdir()
    for path in TEMPLATES.glob("*.template"):
        if not path.name.startswith("history"):
            text = path.read_text().replace("$(P)Spikes", name)
            own = text if obstacle == "taken" else text.replace("$(P)", "$(NAME):")
            (tmp_path / "site" / path.name).write_text(own)
    prefix = "LAB:" if obstacle == "taken" else "X" * 50
    text = ONE_LINK.replace("LAB:", prefix) + "templates: site\n"
    warning = Ioc.load(write_config(tmp_path, text)).warnings[0]
    assert "history.template" in warning
    assert obstacle in warning
