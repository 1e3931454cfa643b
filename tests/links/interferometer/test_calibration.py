"""The tap's calibration, judged by the plant's truth."""

from dataclasses import replace

import pytest

from drivers.roles import PhaseReading
from drivers.sim import Beam, Fault
from ioc.links import CalState, Mode, State
from ioc.links.signals import Refused
from tests.support.rig import Rig

QUICK_SCAN = {"method": "published", "scan_step_deg": 6.0}


def link(**keys):
    return Rig("interferometer", **keys)


def altered(specs, **keys):
    """A link whose devices state, and keep to, other limits than the plant's usual ones."""
    rig = link(start=False, **keys)
    for name, changes in specs.items():
        device = rig.plant.devices[name]
        device.spec = replace(device.spec, **changes)
    rig.plant.place(rig.plant.positions())
    rig.restart(down_s=0)
    return rig


def suppression(rig):
    """Over the paper's range of drift."""
    delays_ps = []
    for drift_ps in (-5.7, 0.0, 4.6):
        rig.put("sim.disturbance_ps", drift_ps)
        rig.run(4)
        delays_ps.append(rig.true_delay_ps())
    return 10.3 / (max(delays_ps) - min(delays_ps))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sim", [{}, {"mismatch_db": -30}, {"inverted_shifter": True}])
def test_the_trim_suppresses_real_drift_and_nulls_the_leak(seed, sim):
    rig = link(seed=seed, sim=sim).lock()
    assert rig.plant.true_null_dbc() <= -50
    assert rig["null_dbc"] <= -50
    assert (rig["cal_pll_gain"] < 0) == (rig["cal_line_gain"] < 0) == ("inverted_shifter" in sim)
    assert suppression(rig) > 350


def test_a_poor_match_misleads_the_published_dither():
    rig = link(seed=2, sim={"mismatch_db": -30}, **QUICK_SCAN).lock()
    assert suppression(rig) < min(100, rig["suppression_estimate"] / 2)


def test_the_scan_covers_half_a_turn_and_its_best_point_is_restored():
    rig = link(**QUICK_SCAN).lock()
    settings_deg, estimates = rig["scan_line_deg"], rig["scan_suppression_estimate"]
    assert (settings_deg[-1] - settings_deg[0]) * rig["cal_line_gain"] == pytest.approx(174, abs=1)
    best = estimates.index(max(estimates))
    assert rig["line_shifter.readback"] == settings_deg[best]
    assert rig["balance_attenuator.readback"] == rig["scan_balance_db"][best]
    assert max(rig["scan_null_dbc"]) <= -50
    assert rig["headroom_percent"] > 99


@pytest.mark.parametrize("keys", [{}, QUICK_SCAN])
def test_doubled_errors_still_calibrate(keys):
    rig = link(seed=7, sim={"error_scale": 2, "inverted_shifter": True}, **keys).lock()
    assert suppression(rig) > 40


def test_slow_and_coarse_instruments_lock_within_a_minute():
    specs = {name: {"read_s": 0.05} for name in ("pll_meter", "tap_meter", "power_meter")}
    specs |= {f"{arm}_attenuator": {"step": 0.25, "move_s": 0.05} for arm in ("null", "balance")}
    specs |= {f"{arm}_shifter": {"high": 380.0, "move_s": 0.05} for arm in ("null", "balance")}
    specs["pll_shifter"] = {"low": -90.0, "high": 90.0, "step": 0.02, "move_s": 0.05}
    for seed in range(4):
        assert suppression(altered(specs, seed=seed).reach(State.LOCKED, 60)) > 70


@pytest.mark.parametrize("delay_s", [0.05 + 0.15 * n for n in range(14)])
def test_a_spike_during_calibration_does_no_harm(delay_s):
    rig = link().reach(State.CALIBRATING)
    rig.run(delay_s)
    rig.put("sim.fault", Fault.SPIKE)
    rig.until(lambda: rig["cal_state"] is not CalState.RUNNING)
    assert rig["cal_state"] is CalState.VALID
    assert rig["suppression_estimate"] > 1000
    assert rig.plant.true_null_dbc() < -49


def test_a_cable_that_drifts_fast_is_still_calibrated():
    rig = link(sim={"drift_period_h": 0.25}).lock()  # 36 fs/s
    rig.run(30)
    cable_ps, true_ps = rig.plant.cable_ps(), rig.true_delay_ps()
    rig.run(120)
    assert abs((rig.plant.cable_ps() - cable_ps) / (rig.true_delay_ps() - true_ps)) > 100


@pytest.mark.parametrize("seed", range(4))
def test_another_operating_point_leaves_the_far_end_and_the_correction_alone(seed):
    rig = link(seed=seed, setpoint_ps=20.0, **QUICK_SCAN).lock()
    rig.put("sim.disturbance_ps", 100.0)  # moves the peaks by 47°
    rig.run(10)
    line_deg, true_ps, correction_ps = (
        rig["cal_line_deg"],
        rig.true_delay_ps(),
        rig["correction_ps"],
    )
    rig.finish(rig.put("calibrate"))
    rig.lock()
    assert abs(rig["cal_line_deg"] - line_deg) > 20
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=0.1)
    assert rig["correction_ps"] == pytest.approx(correction_ps, abs=0.1)


def test_a_scan_pauses_across_beam_while_the_cable_drifts():
    rig = link(sim={"beam_period_s": 10.0, "beam_s": 3.0}, **QUICK_SCAN).lock()
    true_ps = rig.true_delay_ps()
    rig.put("sim.beam", Beam.CYCLE)
    work = rig.put("calibrate")
    rig.until(lambda: rig["cal_progress_percent"] > 50)
    rig.put("sim.disturbance_ps", 2.0)
    rig.finish(work)
    assert rig["cal_duration_s"] > 20
    movers = [name for name in rig.plant.positions() if name != "pll_shifter"]
    assert [name for name in movers if rig.plant.devices[name].changes_in_beam] == []
    assert rig.lock().true_delay_ps() == pytest.approx(true_ps, abs=0.1)


@pytest.mark.parametrize(
    ("specs", "keys", "words"),
    [
        ({"null_attenuator": {"low": 45.0}}, {}, "leak goes no lower"),
        ({"null_attenuator": {"low": 45.0}}, QUICK_SCAN, "leak goes no lower"),
        ({"balance_attenuator": {"low": 12.0}}, {}, "estimated suppression"),
        ({"line_shifter": {"high": 15.0}}, {}, "lower dither_deg"),
        ({"line_shifter": {"step": 5.0}}, QUICK_SCAN, "raise dither_deg"),
        ({"pll_shifter": {"low": -30.0, "high": 30.0}}, QUICK_SCAN, "needs more range"),
        ({"balance_shifter": {"step": 225.0}}, {}, "follows balance_shifter"),
    ],
)
def test_unfit_hardware_is_named_and_nothing_stays_moved(specs, keys, words):
    rig = altered(specs, mode="Monitor", **keys).reach(State.MONITORING)
    positions = rig.plant.positions()
    with pytest.raises(Refused, match=words):
        rig.finish(rig.put("calibrate"))
    assert rig.plant.positions() == pytest.approx(positions)


def test_a_tap_meter_without_amplitude_is_named():
    rig = link(mode="Monitor").reach(State.MONITORING)
    meter = rig.plant.devices["tap_meter"]
    read_phase = meter.read_phase

    async def phase_only():
        return PhaseReading((await read_phase()).phase_deg)

    meter.read_phase = phase_only
    with pytest.raises(Refused, match="tap_meter measures no amplitude"):
        rig.finish(rig.put("calibrate"))


def test_a_tap_meter_that_freezes_is_not_taken_for_perfect_suppression():
    rig = link(mode="Monitor", sim={"meter_step_deg": 0.01}).reach(State.MONITORING)
    work = rig.put("calibrate")
    rig.until(lambda: rig["cal_progress_percent"] >= 65)

    async def repeat():
        return PhaseReading(10.0, -7.0)

    rig.plant.devices["tap_meter"].read_phase = repeat
    with pytest.raises(Refused, match="not twice"):
        rig.finish(work)


def test_a_calibration_in_monitor_does_not_close_the_loop():
    rig = link().lock()
    rig.put("mode", Mode.MONITOR)
    rig.put("sim.disturbance_ps", 5.0)
    rig.run(2)
    true_ps = rig.true_delay_ps()
    rig.finish(rig.put("calibrate"))
    assert rig.true_delay_ps() == pytest.approx(true_ps, abs=0.1)
    assert rig["error_ps"] == pytest.approx(5, abs=0.3)
