"""The tap's operating point under a large drift of the cable."""

import math

import pytest

from drivers.sim import Beam
from ioc.links import State
from tests.support.lies import assert_back, link, off_ps, ramp


def without_gate(plant):
    del plant.devices["beam_gate"]


@pytest.mark.parametrize(("seed", "to_ps", "ps_per_s"), [(0, 100, 0.3), (1, -100, 2), (2, 250, 1)])
def test_renewals_in_the_gaps_keep_the_output_through_a_large_drift(seed, to_ps, ps_per_s):
    rig = link("interferometer", seed=seed, monitored=False, sim={"beam": "Cycle"})
    ramp(rig, to_ps, ps_per_s)
    rig.run(60)
    rig.until(lambda: rig.plant.surroundings.gap_s() > 20)
    assert_back(rig, within_ps=0.5)
    tap = [name for name in rig.plant.positions() if name != "pll_shifter"]
    assert [name for name in tap if rig.plant.devices[name].changes_in_beam] == []


def test_a_renewal_takes_off_what_a_long_beam_let_through():
    rig = link("interferometer")
    rig.put("sim.beam", Beam.ON)
    ramp(rig, 100.0)
    rig.run(5)
    assert abs(off_ps(rig)) > 3 and rig["state"] is not State.LOCKED
    rig.put("sim.beam", Beam.OFF)
    assert_back(rig, within_ps=0.5)


@pytest.mark.parametrize(
    "keys", [{"prepare": without_gate}, {"method": "published", "scan_step_deg": 10.0}]
)
def test_without_renewals_the_drift_shows_and_a_collapsed_sum_is_not_locked(keys):
    rig = link("interferometer", **keys)
    made = rig.link.save()["calibration"]
    ramp(rig, 25.0)
    assert rig.lock()["balance_drift_deg"] == pytest.approx(25 / 2.137, abs=0.5)
    ramp(rig, 250.0)
    rig.run(10)
    assert (rig["state"], rig["reason"]) == (State.ACQUIRING, "The sum has collapsed: Calibrate")
    assert rig.link.save()["calibration"] == made
    rig.finish(rig.put("calibrate"))
    rig.lock().run(3)
    assert abs(math.remainder(off_ps(rig), 1e12 / 1.3e9)) < 1.5
