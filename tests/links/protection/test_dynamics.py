"""A link knows its loop's latency, its meter's lag and its actuators' backlash."""

from dataclasses import replace

import pytest

from drivers.sim import Fault
from drivers.sim.faults import Lie
from drivers.sim.lies import Delay, Filter
from ioc.links import Mode, State
from ioc.links.signals import Refused
from tests.support.lies import LOOPS, assert_back, limit_ps, link, off_ps, worst_ps


def follows_a_step(rig):
    step_ps = limit_ps(rig)
    rig.put("sim.disturbance_ps", step_ps)
    rig.run(40)
    assert_back(rig, within_ps=step_ps / 10)
    assert worst_ps(rig, 20) < step_ps / 10


@pytest.mark.parametrize("kind", LOOPS)
@pytest.mark.parametrize(
    ("fault", "name", "value"),
    [
        (Fault.LATE_METER, "latency_s", 0.6),
        (Fault.FILTERED_METER, "meter_lag_s", 0.3),
        (Fault.BACKLASH, "backlash_ps", 3.0),
    ],
)
def test_calibration_measures_it_and_the_loop_copes(kind, fault, name, value):
    rig = link(kind, prepare=lambda plant: plant.inject(fault), sim={"beam": "Off"})
    wanted = {"latency_s": 0, "meter_lag_s": 0, "backlash_ps": 0} | {name: value}
    assert {key: rig[key] for key in wanted} == pytest.approx(wanted, rel=0.15, abs=0.01)
    follows_a_step(rig)
    rig.restart()
    assert rig[name] == pytest.approx(value, rel=0.15)
    assert_back(rig)


def test_a_filter_on_the_tap_meter_alone_is_waited_for():
    rig = link(
        "interferometer", prepare=lambda plant: plant.devices["tap_meter"].tell(Lie.FILTERED)
    )
    rig.put("sim.disturbance_ps", 5.0)
    rig.run(10)
    assert_back(rig, within_ps=0.03)


@pytest.mark.parametrize("method", ["enhanced", "published"])
@pytest.mark.parametrize(("late", "ki"), [(6, None), (1, 15.0)])
def test_readings_that_become_late_lower_the_gain_until_they_are_prompt_again(method, late, ki):
    rig = link("wdm", monitored=False, method=method)
    if ki and method == "enhanced":
        rig.put("ki", ki)
    asked = rig["ki"]
    rig.plant.devices["meter"].mislead(Delay(late))
    assert worst_ps(rig, 20) < 3
    assert rig["latency_s"] == pytest.approx(late / 10)
    follows_a_step(rig)
    if method == "enhanced":
        assert rig["ki"] < asked / 3
        with pytest.raises(Refused, match="Latency"):
            rig.put("ki", asked)
    rig.plant.devices["meter"].mislead(None)
    rig.run(120)  # three clear test moves in a row must say so
    assert (rig["latency_s"], rig["ki"], rig["state"]) == (0, asked, State.LOCKED)


@pytest.mark.parametrize("method", ["enhanced", "published"])
def test_a_stepped_actuator_rests_on_a_still_fibre_and_follows_a_drift(method):
    def stepped(plant):
        shifter = plant.devices["shifter"]
        shifter.spec = replace(shifter.spec, step=0.5 / shifter.ps_per_unit)

    rig = link("wdm", method=method, prepare=stepped, sim={"room_swing_degc": 0})
    shifter = rig.plant.devices["shifter"]
    for disturbance_ps in (0.2, 7.25, -3.1):
        rig.put("sim.disturbance_ps", disturbance_ps)
        rig.run(20)
        changes = shifter.changes
        rig.run(120)
        assert shifter.changes - changes <= 1
        assert rig["state"] is State.LOCKED and abs(off_ps(rig)) < 0.7


@pytest.mark.parametrize("method", ["enhanced", "published"])
@pytest.mark.parametrize(
    ("distortion", "latency_s", "lag_s"),
    [
        (lambda _: None, 0, 0),
        *((lambda _, late=late: Delay(late), late / 10, 0) for late in (1, 2, 5, 6)),
        *((lambda clock, s=s: Filter(clock, s, wraps=True), 0, s) for s in (0.1, 0.3)),
    ],
)
def test_a_star_measures_its_meter_and_waits_for_it(method, distortion, latency_s, lag_s):
    def slowed(plant):
        plant.devices["meter"].mislead(distortion(plant.clock))

    rig = link("star", method=method, prepare=slowed, sim={"room_swing_degc": 0})
    assert rig["latency_s"] == pytest.approx(latency_s, abs=0.01)
    assert rig["meter_lag_s"] == pytest.approx(lag_s, rel=0.2)
    assert [end.true_delay_ps() for end in rig.plant.ends.values()] == pytest.approx([0] * 3, abs=3)
    rig.put("sim.disturbance_ps", 30.0)
    rig.reach(State.ACQUIRING, 120)
    assert_back(rig, 300, within_ps=1.5)


@pytest.mark.parametrize("fault", [Fault.LATE_METER, Fault.FILTERED_METER])
def test_a_star_whose_meter_slows_moves_nothing_and_is_quick_again_afterwards(fault):
    rig = link("star", monitored=False)
    rig.put("sim.fault", fault)
    assert worst_ps(rig, 240) < 3
    assert rig["latency_s"] + rig["meter_lag_s"] > 0.2
    assert_back(rig, within_ps=1.5)
    rig.put("sim.fault", Fault.NONE)
    rig.run(20)
    assert (rig["latency_s"], rig["meter_lag_s"], rig["state"]) == (0, 0, State.LOCKED)
    assert rig["round_s"] < 3


def test_a_star_with_a_slow_meter_stops_switching_soon_after_off():
    rig = link("star", method="published", prepare=lambda plant: plant.inject(Fault.FILTERED_METER))
    rig.put("mode", Mode.OFF)
    rig.run(1)
    operations = rig.plant.devices["meter"].operations
    rig.run(60)
    assert rig.plant.devices["meter"].operations == operations
