"""Instruments that are honest but slow hold no link for good, and hide nothing."""

from dataclasses import replace

import pytest

from drivers.sim import Fault
from drivers.sim.lies import Delay, Filter
from ioc.links import State
from tests.support.lies import LOOPS, assert_back, limit_ps, link, off_ps, ramp
from tests.support.rig import Rig

NO_BEAM = {"beam": "Off"}


def filtered(lag_s, name=None):
    def prepare(plant):
        sensor = plant.devices[name or plant.LOOP_METER]
        sensor.mislead(Filter(plant.clock, lag_s, wraps=sensor.wraps))

    return prepare


def taking(read_s, name):
    def prepare(plant):
        plant.devices[name].spec = replace(plant.devices[name].spec, read_s=read_s)

    return prepare


def late(readings):
    return lambda plant: plant.devices[plant.LOOP_METER].mislead(Delay(readings))


def note_holds(rig):
    holds = []
    rig.link.state.listen(lambda: rig["state"] is State.HOLDING and holds.append(rig["reason"]))
    return holds


@pytest.mark.parametrize("kind", LOOPS)
@pytest.mark.parametrize("lag_s", [0.5, 1.0])
def test_a_long_filter_is_measured_as_one(kind, lag_s):
    rig = link(kind, prepare=filtered(lag_s), sim=NO_BEAM)
    assert (rig["latency_s"], rig["meter_lag_s"]) == pytest.approx((0, lag_s), rel=0.15)
    rig.put("sim.disturbance_ps", limit_ps(rig) / 2)
    rig.run(60)
    assert_back(rig, 200, within_ps=limit_ps(rig) / 10)


def test_a_filter_that_is_too_long_is_named():
    rig = Rig("wdm", start=False)
    filtered(5.0)(rig.plant)
    rig.restart(down_s=0)
    rig.reach(State.FAULT, 600)
    assert "lessen its averaging" in rig["cal_message"]


@pytest.mark.parametrize("prepare", [late(2), late(6), taking(0.4, "meter")])
def test_a_slow_star_follows_a_ramp(prepare):
    rig = link("star", prepare=prepare, sim=NO_BEAM)
    holds = note_holds(rig)
    ramp(rig, 150)
    rig.run(60)
    assert_back(rig, within_ps=1.5)
    assert holds == []


@pytest.mark.parametrize(
    "prepare", [taking(1.0, "monitor"), filtered(1.0, "monitor"), late(1), filtered(0.5)]
)
def test_an_interferometer_comes_back_from_ramps_that_renew_its_balance(prepare):
    rig = link("interferometer", prepare=prepare, sim=NO_BEAM)
    for to_ps, ps_per_s in ((10, 0.15), (50, 1), (-40, 2), (-30, 100)):
        ramp(rig, to_ps, ps_per_s)
        rig.run(1)
        rig.until(lambda: rig["state"] is State.LOCKED and abs(off_ps(rig)) < 0.3, 900)
        rig.run(30)
    assert_back(rig, within_ps=0.3)


def test_a_monitor_unlocks_a_branch_long_before_its_next_visit():
    rig = link("star", prepare=lambda plant: plant.inject(Fault.FILTERED_METER))
    for step_ps in (50.0, 0.0, 50.0):
        rig.run(107)
        assert rig["state"] is State.LOCKED
        rig.put("sim.disturbance_ps", step_ps)
        rig.reach(State.ACQUIRING, 4)
        assert_back(rig, 300, within_ps=1.5)


def test_a_slow_star_locks_with_its_monitor_at_zero():
    rig = link("star", branches=13, prepare=late(2))
    assert abs(rig["out_of_loop_ps"]) < 2


@pytest.mark.parametrize("seed", range(4))
def test_a_calibration_does_not_take_in_a_detectors_offset(seed):
    rig = link("delayline", monitored=False, seed=seed, sim=NO_BEAM)
    rig.put("sim.fault", Fault.OFFSET_METER)
    rig.run(30)
    before_ps = off_ps(rig)
    rig.put("calibrate")
    rig.run(60)
    assert "offset" in rig["cal_message"] and off_ps(rig) == pytest.approx(before_ps, abs=1)
    rig.put("sim.fault", Fault.NONE)
    rig.run(30)
    assert_back(rig)


def test_a_detectors_offset_can_be_accepted():
    rig = link("delayline", monitored=False, sim=NO_BEAM)
    rig.put("sim.fault", Fault.OFFSET_METER)
    for name in ("calibrate", "accept_here", "calibrate"):
        rig.run(30)
        rig.put(name)
    rig.run(60)
    assert (rig["cal_state"], rig["state"]) == ("Valid", State.LOCKED)
