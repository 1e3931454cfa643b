"""A star's switch and meter, which no test move can check."""

import pytest

from drivers.sim import Fault
from ioc.links import State
from tests.support.lies import assert_back, link, off_ps, worst_ps

STEADY = {"error_scale": 0, "fibre_swing_ps": 0}


def cut_equal(plant):
    for end in plant.ends.values():
        end.length_km, end.dispersion_ps = 1.0, 27.2


@pytest.mark.parametrize("method", ["enhanced", "published"])
@pytest.mark.parametrize("route", ["reflector", "B01", "B03"])
def test_a_stuck_switch_holds_every_branch_and_realigns_none(method, route):
    rig = link("star", monitored=False, method=method)
    rig.until(lambda: rig.plant.devices["switch"].setting == route)
    rig.put("sim.fault", Fault.STUCK_SWITCH)
    assert worst_ps(rig, 10) < 3
    assert (rig["state"], rig["locked_branches"]) == (State.HOLDING, 0)
    assert "switch" in rig["reason"]
    rig.restart()
    assert worst_ps(rig, 20) < 3
    rig.put("sim.fault", Fault.NONE)
    assert_back(rig, within_ps=1.3)
    assert rig["B02.realignments"] == 0


def test_a_switch_that_is_stuck_from_the_start_aligns_nothing():
    with pytest.raises(AssertionError, match="reads like the reflector"):
        link("star", branches=1, prepare=lambda plant: plant.inject(Fault.STUCK_SWITCH))


@pytest.mark.parametrize("prepare", [lambda plant: None, cut_equal])
def test_a_port_that_reaches_another_fibre_holds_its_branch_alone(prepare):
    rig = link("star", monitored=False, prepare=prepare)
    rig.plant.devices["switch"]._reached = lambda told: "B02" if told == "B01" else told
    assert worst_ps(rig, 20) < 3
    assert (rig["reason"], rig["locked_branches"]) == ("B01: switch or meter: as B02", 2)


def test_fibres_of_equal_length_may_part_and_meet_again():
    rig = link("star", monitored=False, prepare=cut_equal, sim=STEADY)
    states = set()
    rig.link.state.listen(lambda: states.add(rig["state"]))
    for disturbance_ps in (50.0, 0.0):
        rig.put("sim.disturbance_ps", disturbance_ps)
        rig.run(20)
        assert_back(rig)
    assert State.HOLDING not in states


def test_branches_that_jump_together_wait_for_an_operator():
    rig = link("star", monitored=False)
    for end in rig.plant.ends.values():
        end.disturbance_ps = 60.0
    rig.run(30)
    assert "all jumped" in rig["reason"] and off_ps(rig) == pytest.approx(60, abs=2)
    rig.put("relock")
    assert_back(rig)


def test_a_fibre_that_has_been_changed_is_realigned_once_an_operator_says_so():
    rig = link("star", monitored=False)
    rig.put("sim.disturbance_ps", 50030.0)
    rig.run(20)
    assert (rig["reason"], rig["B01.realignments"]) == ("B01: Delay in doubt: Relock", 0)
    rig.put("relock")
    assert_back(rig)
    assert rig["B01.realignments"] == 1


def test_a_ladder_that_picks_the_wrong_cycle_of_the_top_tone_moves_no_end():
    rig = link("star", monitored=False, method="published")
    meter, switch = rig.plant.devices["meter"], rig.plant.devices["switch"]
    *_, fourth_hz, top_hz = rig["tones_hz"]

    def bend(deg):
        bent = switch.setting == "B01" and meter.frequency_hz == fourth_hz
        return deg + bent * 360 * fourth_hz / top_hz

    meter.mislead(bend)
    assert worst_ps(rig, 30) < 2
    assert rig["reason"] == "B01: switch or meter: tones differ"
    meter.mislead(None)
    assert_back(rig, within_ps=1.5)
