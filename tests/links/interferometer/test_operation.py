"""The locked link: what it shows, and what it keeps across a restart."""

import pytest

from drivers.roles import DeviceError, Failure
from ioc.links import CalState, Mode, State
from ioc.links.signals import Quality
from tests.support.rig import Rig


@pytest.fixture
def rig():
    rig = Rig("interferometer").lock()
    rig.run(2)
    return rig


def test_the_cables_drift_is_shown_while_the_output_stays(rig):
    tap_deg, true_ps = rig["tap_phase_deg"], rig.true_delay_ps()
    rig.put("sim.disturbance_ps", 5.0)
    rig.run(5)
    assert rig["cable_ps"] == pytest.approx(5, abs=0.4)
    assert rig["tap_phase_deg"] - tap_deg == pytest.approx(5 / 2.137, abs=0.05)
    assert rig["output_level_db"] - rig["forward_level_db"] == pytest.approx(6, abs=0.3)
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=0.03)


def test_in_spec_does_not_flicker_on_the_monitors_noise(rig):
    assert rig["tolerance_ps"] == 0.05
    assert not rig.clock.run_until(lambda: not rig["in_spec"], 200)


def test_a_dead_tap_meter_spoils_its_own_readings_but_not_the_lock(rig):
    async def time_out():
        raise DeviceError(Failure.TIMEOUT, "no reply")

    rig.plant.devices["tap_meter"].read_phase = time_out
    rig.run(3)
    assert rig.signals["output_level_db"].quality is Quality.TIMEOUT
    assert rig.signals["tap_phase_deg"].quality is Quality.TIMEOUT
    assert (rig["state"], rig["lock_losses"]) == (State.LOCKED, 0)


def test_an_operators_trim_is_flagged_and_outlasts_a_restart(rig):
    assert rig["as_calibrated"]
    rig.put("mode", Mode.MONITOR)
    revision = rig.reach(State.MONITORING).link.memory.revision
    rig.finish(rig.put("balance_attenuator.setting", rig["balance_attenuator.readback"] + 0.1))
    trimmed_db = rig["balance_attenuator.readback"]
    assert rig.link.memory.revision > revision
    rig.restart()
    rig.lock()
    assert rig["balance_attenuator.readback"] == trimmed_db
    assert not rig["as_calibrated"]


def test_a_tap_that_lost_power_while_the_ioc_was_down_is_put_back(rig):
    true_ps = rig.true_delay_ps()
    rig.plant.place({"balance_attenuator": 0.0, "null_shifter": 0.0, "end_switch": "load"})
    rig.restart()
    rig.lock()
    assert (rig["cal_state"], rig["as_calibrated"]) == (CalState.VALID, True)
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=0.05)


def test_the_scan_is_shown_again_after_a_restart(rig):
    names = ("scan_slope", "scan_balance_db", "null_dbc", "suppression_estimate", "lock_phase_deg")
    before = [rig[name] for name in names]
    rig.restart()
    assert [rig[name] for name in names] == before
