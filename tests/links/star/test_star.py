"""What only a star does. Three branches show it as well as thirteen."""

import math
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

import pytest

from drivers.roles import PhaseReading
from drivers.sim import Beam, Fault
from drivers.sim.faults import BranchFault
from drivers.sim.star import StarPlant
from ioc.links import CalState, Mode, State
from ioc.links.signals import Refused
from tests.support.rig import Rig

STEADY = {"error_scale": 0, "fibre_swing_ps": 0}
STEP_PS = 20e3 / 2**14
HALF_STEP_PS = 0.56 * STEP_PS
TOP_CYCLE_PS = 1e12 / 6e9 / 2
BRANCH_FAULTS = [BranchFault.BROKEN_FIBRE, BranchFault.DEAD_DDS]


def star(sim=None, **keys):
    return Rig("star", **{"branches": 3, **keys}, sim=sim or {})


def true_ps(rig, name):
    return rig.mean(rig.plant.ends[name].true_delay_ps)


def writes(rig, name):
    end = rig.plant.ends[name]
    return end.dds1.operations + end.dds2.operations


@pytest.fixture(params=["enhanced", "published"])
def method(request):
    return request.param


@pytest.fixture
def rig(method):
    """Without drift, noise or carried rounding, so that any move at all is the test's doing."""
    return star(STEADY, method=method, carry_hz=0).lock()


@pytest.mark.parametrize("length_km", [0.001, 1.0, 2.9])
def test_every_end_is_in_step_with_the_centre_in_both_references(method, length_km):
    rig = star({**STEADY, "length_km": length_km}, method=method).lock()
    for name, end in rig.plant.ends.items():
        assert true_ps(rig, name) == pytest.approx(0, abs=HALF_STEP_PS)
        assert rig[f"{name}.delay_ns"] * 1000 == pytest.approx(end.fibre_ps(0), abs=0.01)
        marker_ps = end.arrival_ps() - end.dds2.setting / 360 * 10.24e6
        assert abs(math.remainder(marker_ps, 10.24e6)) < 625
        assert rig[f"{name}.correction_ps"] == pytest.approx(0, abs=HALF_STEP_PS)


def test_without_the_dispersion_correction_a_kilometre_is_27_ps_late():
    assert true_ps(star(STEADY, dispersion_ps_per_km=0).lock(), "B01") == pytest.approx(27, abs=1)


def test_the_reflector_takes_out_a_jump_of_the_measuring_unit(rig):
    positions = rig.plant.positions()
    for step_ps in (13.0, 500.0, -70.0, 20.0):
        rig.plant.unit_step_ps += step_ps
        rig.run(8.3)
    assert rig.plant.positions() | {"switch": ""} == positions | {"switch": ""}
    assert (rig["lock_losses"], rig["cycle_slips"]) == (0, 0)


def test_a_word_is_written_only_when_it_changes(rig):
    before = writes(rig, "B02")
    rig.run(70)
    assert writes(rig, "B02") == before


def test_an_offset_moves_one_end_and_the_set_point_all(rig):
    rig.put("B02.offset_ps", 30.0)
    assert (rig["state"], rig["B02.state"]) == (State.ACQUIRING, State.ACQUIRING)
    rig.run(0.2)
    assert (rig["worst_branch"], rig["B01.state"]) == ("B02", State.LOCKED)
    rig.lock().put("setpoint_ps", -10.0)
    rig.lock()
    assert [true_ps(rig, name) for name in rig.plant.ends] == pytest.approx([-10, 20, -10], abs=0.7)
    assert rig["lock_losses"] == 0
    with pytest.raises(Refused):
        rig.put("B02.offset_ps", 1e4)


def test_a_step_shows_within_seconds_on_thirteen_branches():
    rig = star(branches=13).lock()
    for sign in (1, -1, 1):
        before_ps = rig["correction_ps"]
        rig.put("B01.sim.disturbance_ps", rig["sim.disturbance_ps"] + 5 * sign)
        rig.until(lambda: sign * (before_ps - rig["correction_ps"]) > 4, 4)  # noqa: B023
        rig.run(2.3)


@pytest.mark.parametrize("step_ps", [45.0, TOP_CYCLE_PS, -2 * TOP_CYCLE_PS - 1, 300.0])
def test_a_step_beyond_the_top_tone_is_counted_and_slewed_out(rig, step_ps):
    rig.put("B02.sim.disturbance_ps", step_ps)
    corrections_ps = []
    for _ in range(90):
        rig.run(1)
        corrections_ps.append(rig["B02.correction_ps"])
    assert true_ps(rig, "B02") == pytest.approx(0, abs=HALF_STEP_PS)
    assert (rig["cycle_slips"], rig["B02.cycle_slips"], rig["B01.cycle_slips"]) == (1, 1, 0)
    assert max(abs(b - a) for a, b in pairwise(corrections_ps)) < 22 + STEP_PS
    assert min(-step_ps, 0) - 2 < min(corrections_ps) <= max(corrections_ps) < max(-step_ps, 0) + 2


@pytest.mark.parametrize("peak_ps_per_s", [1.0, 3.0])
def test_prediction_follows_a_fast_drift_far_better_than_ladders_alone(peak_ps_per_s):
    def rms_ps(method):
        swing = {"fibre_swing_ps": peak_ps_per_s * 600 / math.pi, "fibre_period_s": 600}
        rig = star(STEADY | swing, method=method, branches=2, seed=1)
        rig.run(40)
        return math.sqrt(fmean(true_ps(rig, "B01") ** 2 for _ in range(60)))

    assert rms_ps("enhanced") < 0.2 * peak_ps_per_s < rms_ps("published") / 4


@pytest.mark.parametrize("rate_hz", [10, 1])
def test_carrying_the_rounding_puts_the_mean_between_two_words(rate_hz):
    rig = star(STEADY, rate_hz=rate_hz).lock()
    rig.run(0.05)  # so that the samples fall between the writes
    for setpoint_ps in (0.3, 0.6, 0.9):
        rig.put("setpoint_ps", setpoint_ps)
        rig.run(20 / rate_hz)
        assert true_ps(rig, "B03") == pytest.approx(setpoint_ps, abs=0.1)
    assert (rig["carrying"], rig["overruns"]) == (True, 0)
    rig.put("carry", False)
    rig.run(2)
    before = writes(rig, "B03")
    rig.run(10)
    assert (writes(rig, "B03"), rig["carrying"]) == (before, False)


def test_slow_dds_do_not_alternate_and_all_get_their_turn():
    rig = star({"dds_move_s": 0.15}, branches=13).reach(State.LOCKED, 30)
    assert not rig["carrying"]
    rig.put("setpoint_ps", 40.0)
    rig.reach(State.LOCKED, 15)
    assert all(abs(rig[f"{name}.correction_ps"] - 40) < 2 for name in rig.plant.ends)


def test_a_disabled_branch_is_neither_measured_nor_moved(rig):
    rig.put("B02.enable", False)
    rig.put("B02.sim.fault", BranchFault.BROKEN_FIBRE)
    rig.put("setpoint_ps", 10.0)
    rig.run(2)
    routes = set()
    rig.signals["switch.readback"].listen(lambda: routes.add(rig["switch.readback"]))
    rig.run(10)
    assert routes == {"reflector", "B01", "B03"}
    assert (rig["state"], rig["B02.state"], rig["enabled_branches"]) == (State.LOCKED, State.OFF, 2)
    assert true_ps(rig, "B02") == pytest.approx(0, abs=HALF_STEP_PS)
    assert not any(rig.signals[f"B02.{name}"].good for name in ("delay_ns", "dds1.readback"))
    assert math.isnan(rig["branch_error_ps"][1])
    rig.put("B02.sim.fault", BranchFault.NONE)
    rig.put("B02.enable", True)
    rig.lock()
    assert true_ps(rig, "B02") == pytest.approx(10, abs=HALF_STEP_PS)
    assert (rig["lock_losses"], rig["locked_branches"]) == (0, 3)


def test_a_star_with_no_branch_enabled_says_so(rig):
    for name in rig.plant.ends:
        rig.put(f"{name}.enable", False)
    rig.reach(State.HOLDING, 1)
    assert rig["reason"] == "No branch is enabled"
    with pytest.raises(Refused, match="disabled"):
        rig.finish(rig.put("calibrate"))
    rig.put("B03.enable", True)
    rig.lock()


@pytest.mark.parametrize("fault", BRANCH_FAULTS)
def test_a_dead_branch_holds_alone(rig, fault):
    rig.put("B02.sim.fault", fault)
    rig.reach(State.HOLDING, 12)
    changes = rig.plant.ends["B02"].dds1.changes
    rig.put("setpoint_ps", 20.0)
    rig.put("B03.sim.disturbance_ps", 7.0)
    rig.run(15)
    assert rig["reason"].startswith("B02")
    assert (rig["state"], rig["worst_branch"]) == (State.HOLDING, "B02")
    assert [rig[f"{name}.state"] for name in rig.plant.ends] == ["Locked", "Holding", "Locked"]
    assert true_ps(rig, "B03") == pytest.approx(20, abs=HALF_STEP_PS)
    assert rig.plant.ends["B02"].dds1.changes == changes
    lost = "delay_ns" if fault is BranchFault.BROKEN_FIBRE else "correction_ps"
    assert not any(rig.signals[n].good for n in ("error_ps", "B02.error_ps", f"B02.{lost}"))
    assert all(rig.signals[name].good for name in ("phase_deg", "correction_ps", "B03.error_ps"))
    rig.put("B02.sim.fault", BranchFault.NONE)
    rig.lock()
    assert true_ps(rig, "B02") == pytest.approx(20, abs=HALF_STEP_PS)


@pytest.mark.parametrize("fault", BRANCH_FAULTS)
def test_a_branch_that_is_dead_at_the_first_calibration_joins_later(fault):
    rig = star(STEADY)
    rig.put("B01.sim.fault", fault)
    rig.until(lambda: rig["locked_branches"] == 2, 20)
    assert (rig["cal_state"], rig["state"]) == (CalState.VALID, State.HOLDING)
    rig.put("B01.sim.fault", BranchFault.NONE)
    rig.lock()
    assert true_ps(rig, "B01") == pytest.approx(0, abs=HALF_STEP_PS)


@pytest.mark.parametrize(
    ("name", "on", "off", "reason"),
    [("sim.beam", Beam.ON, Beam.OFF, "gap"), ("inhibit", True, False, "inhibited")],
)
def test_a_power_cycled_dds_is_realigned_only_when_the_output_may_jump(rig, name, on, off, reason):
    end = rig.plant.ends["B03"]
    rig.put(name, on)
    end.dds1.setting = end.dds2.setting = 0.0
    rig.reach(State.HOLDING, 12).run(10)
    assert rig["reason"].startswith("B03")
    assert reason in rig["reason"]
    assert (end.dds1.setting, end.dds2.setting, rig["locked_branches"]) == (0, 0, 2)
    rig.put(name, off)
    rig.reach(State.LOCKED, 3)
    assert true_ps(rig, "B03") == pytest.approx(0, abs=HALF_STEP_PS)
    assert rig["B03.realignments"] == 1


def test_a_dds_whose_connection_was_lost_is_read_back_at_once(monkeypatch):
    outages, sound_rack = {}, StarPlant.rack
    monkeypatch.setattr(
        StarPlant,
        "rack",
        lambda plant: replace(sound_rack(plant), outages=lambda name: outages.get(name, 0)),
    )
    rig = star(STEADY, carry_hz=0).lock()
    end = rig.plant.ends["B03"]
    for count in (1, 2, 3):  # so that a routine read-back cannot be what notices
        end.dds1.setting = end.dds2.setting = 0.0
        outages["B03_dds1"] = outages["B03_dds2"] = count
        rig.run(1.5)
        assert rig["B03.realignments"] == count


@pytest.mark.parametrize("obstacle", [("sim.beam", Beam.ON, Beam.OFF), ("inhibit", True, False)])
def test_the_first_alignment_waits_and_a_later_calibration_need_not(obstacle):
    name, on, off = obstacle
    rig = star(STEADY, carry_hz=0)
    rig.put(name, on)
    rig.run(20)
    assert (writes(rig, "B01"), rig["locked_branches"]) == (0, 0)
    rig.put(name, off)
    rig.lock().put(name, on)
    before, states = writes(rig, "B01"), set()
    rig.link.state.listen(lambda: states.add(rig["state"]))
    rig.finish(rig.put("calibrate"))
    assert (writes(rig, "B01"), states) == (before, set())


def upset_reading(rig, number, upset):
    """Have the meter's reading of this number, from now, go through `upset`."""
    meter = rig.plant.devices["meter"]
    read, at = meter.read_phase, meter.operations + number

    async def read_phase():
        reading = await read()
        return upset(reading) if meter.operations == at + 1 else reading

    meter.read_phase = read_phase


@pytest.mark.parametrize("spike_deg", [17.0, 30.0, -171.0])
def test_a_spike_at_any_rung_of_the_first_ladders_misaligns_nothing(spike_deg):
    for number in range(40):
        rig = star(STEADY, branches=1)
        upset_reading(rig, number, lambda r: PhaseReading(r.phase_deg + spike_deg, r.level_db))
        rig.reach(State.LOCKED, 15)
        assert rig.plant.true_delay_ps() == pytest.approx(0, abs=STEP_PS)
        assert rig.plant.ends["B01"].dds2.changes == 1


@pytest.mark.parametrize("fault", [Fault.SPIKE, Fault.FROZEN])
def test_a_spike_or_a_freeze_at_any_reading_of_a_round_moves_nothing(rig, fault):
    before = [writes(rig, name) for name in rig.plant.ends]
    for number in range(1, 31):
        if number % 2:
            rig.put("calibrate")  # so that the enhanced method is caught in ladders too
        upset_reading(rig, number, lambda reading: rig.put("sim.fault", fault) or reading)
        rig.until(lambda: rig.plant.surroundings.fault is fault)
        rig.run(5)
        assert (rig["reason"] == "meter: frozen") == (fault is Fault.FROZEN)
        rig.put("sim.fault", Fault.NONE)
        rig.lock()
    assert [writes(rig, name) for name in rig.plant.ends] == before
    assert rig["cycle_slips"] == 0


def test_a_coarse_meter_that_reads_alike_on_two_branches_is_not_frozen():
    rig = star({**STEADY, "meter_step_deg": 0.5}, start=False)
    for end in rig.plant.ends.values():
        end.length_km, end.dispersion_ps = 1.0, 27.2
    rig.simulation.start()
    rig.lock().run(30)
    assert rig["B02.phase_deg"] == rig["B03.phase_deg"]
    assert (rig["state"], rig["lock_losses"]) == (State.LOCKED, 0)


def test_a_reading_that_never_ends_holds_the_link(rig):
    meter = rig.plant.devices["meter"]
    meter.spec, stated = replace(meter.spec, read_s=60), meter.spec
    rig.reach(State.HOLDING, 30)
    assert rig["reason"] == "meter: overdue"
    assert not rig.signals["B03.delay_ns"].good
    meter.spec = stated
    rig.lock()


def test_the_switch_and_the_meter_are_used_only_while_reserved(monkeypatch):
    held, used, rack = [], [], StarPlant.rack

    @asynccontextmanager
    async def reserve(*names):
        held.append(set(names))
        yield
        held.pop()

    monkeypatch.setattr(StarPlant, "rack", lambda plant: replace(rack(plant), reserve=reserve))
    rig = star()
    rig.signals["switch.readback"].listen(lambda: used.append(list(held)))
    upset_reading(rig, 12, lambda reading: used.append(list(held)) or reading)
    rig.lock()
    assert used
    assert all(names == [{"switch", "meter"}] for names in used)


@pytest.mark.parametrize("off_s", [0.15, 20])
def test_off_shows_on_every_branch_and_a_step_meanwhile_is_found(rig, off_s):
    rig.put("mode", Mode.OFF)
    rig.run(off_s)
    for name in rig.plant.ends:
        assert rig[f"{name}.state"] is State.OFF
        assert not any(rig.signals[f"{name}.{n}"].good for n in ("correction_ps", "delay_ns"))
    rig.run(0.6)
    rig.put("sim.disturbance_ps", TOP_CYCLE_PS)
    rig.put("mode", Mode.RUN)
    rig.lock()
    assert true_ps(rig, "B01") == pytest.approx(0, abs=HALF_STEP_PS)


def test_a_word_set_by_hand_in_monitor_shows_as_an_error(rig):
    rig.put("mode", Mode.MONITOR)
    rig.reach(State.MONITORING)
    rig.finish(rig.put("B02.dds1.setting", (rig["B02.dds1.readback"] + 0.9) % 360))
    rig.run(1)
    assert (rig["worst_branch"], rig["B02.state"]) == ("B02", State.MONITORING)
    assert rig["error_ps"] == pytest.approx(-50, abs=STEP_PS)  # a lead is earlier


def test_a_branch_added_since_the_last_start_is_aligned_without_moving_the_others():
    rig = star(STEADY, carry_hz=0).lock()
    saved = rig.link.controller.save()
    del saved["origins_ps"]["B03"]
    rig.link.controller.save = lambda: saved
    rig.plant.ends["B03"].dds1.setting = 0.0
    before = writes(rig, "B01")
    rig.restart()
    rig.lock()
    assert writes(rig, "B01") == before
    assert true_ps(rig, "B03") == pytest.approx(0, abs=HALF_STEP_PS)
