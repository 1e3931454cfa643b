"""The IOC is stopped or killed while its instruments run on."""

import signal

import pytest

from tests.support.bench import LINKS, STILL_PS, Bench, bench_config
from tests.support.ca import wait_until

SWITCHED = ["XFEL", "AWAKE"]  # their calibrations throw switches in the output's path
DRIFT_PS = 3.0


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    config = bench_config(quick=True)
    config["links"]["AWAKE"]["sim"] = {"beam": "Off"}
    config["instruments"]["xfel_power"]["timeout_s"] = 600
    config["links"]["XFEL"]["roles"]["beam_gate"] = {"instrument": "awake_timing", "read": "GAP2?"}
    with Bench(tmp_path_factory.mktemp("restart"), config).running() as bench:
        bench.wait_for_state("Locked")
        yield bench


@pytest.fixture
def bench(running):
    """After each test, the far ends are back, and no calibration has been needed for it."""
    running.places_ps, calibrated = running.far_ends_ps(), running.get("CalTime", SWITCHED)
    yield running
    running.set_beam("Off")
    running.wait_for_far_ends(running.places_ps)
    assert running.get("CalTime", SWITCHED) == calibrated
    assert set(running.get("CalState").values()) == {"Valid"}
    assert "Calibrating" not in running.ioc.log
    assert running.emulator.refusals() == []


def kill_in_mid_calibration(bench):
    """With XFEL's reflected arm on the power meter, and AWAKE's crossbar off its route."""
    ioc, emulator = bench.ioc, bench.emulator
    emulator.put("Emu:xfel_power:Fault", "Hang")  # so that XFEL gets no further
    ioc.start_put("XFEL:Calibrate", 1)
    ioc.wait_for("XFEL:ReflectedSwitch_RBV", "Detector")

    def caught():
        if ioc.get("AWAKE:CalState") != "Running":
            ioc.start_put("AWAKE:Calibrate", 1)
        if ioc.get("AWAKE:Crossbar_RBV") == "operate":
            return False
        ioc.process.send_signal(signal.SIGSTOP)
        bench.far_ends_ps(["AWAKE"])  # time for the emulator to finish what it was sent
        last = {each["text"][:4]: each["text"][-1] for each in emulator.moves()}
        if not (thrown := last["XBAR"] != "1" and last["SETB"] == "1"):
            ioc.process.send_signal(signal.SIGCONT)
        return thrown

    ioc.start_put("KEKB:Calibrate", 1)
    ioc.start_put("FAIR:Calibrate", 1)
    wait_until(caught, 90)
    ioc.kill()
    emulator.put("Emu:xfel_power:Fault", "None")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_a_restart_moves_no_far_end_by_more_than_the_drift(bench, how):
    bench.set_beam("On")  # so nothing that disturbs an output can help
    bench.disturb(-DRIFT_PS)  # and the actuators are not where they were when last saved
    bench.wait_for_far_ends(bench.places_ps)
    calibrated, truths = bench.get("CalTime"), bench.watch(bench.emulator, "Sim:TrueDelay")

    assert bench.ioc.stop(how) == (0 if how is signal.SIGTERM else -how)
    bench.disturb(DRIFT_PS)
    bench.ioc.start()
    bench.wait_for_far_ends(bench.places_ps)
    assert bench.get("CalTime") == calibrated
    for link in LINKS:
        strays_ps = [ps - bench.places_ps[link] for ps in truths[link].values]
        assert max(strays_ps) == pytest.approx(DRIFT_PS, abs=STILL_PS[link])
        assert min(strays_ps) > -STILL_PS[link]


def test_a_kill_in_mid_calibration_is_undone_in_run_without_beam(bench):
    kill_in_mid_calibration(bench)
    bench.ioc.start()
    bench.wait_for_state("Locked")
    assert bench.ioc.get("XFEL:ReflectedSwitch_RBV") == "Combiner"
    assert bench.ioc.get("AWAKE:Crossbar_RBV") == "operate"


def test_otherwise_the_link_waits_and_says_why(bench):
    ioc = bench.ioc

    def expect(obstacle):
        for link in SWITCHED:
            ioc.wait_for(f"{link}:Reason", f"Restoring settings: {obstacle}")
            ioc.run_cycles(link, 3)
            assert ioc.get(f"{link}:State") == "Holding"

    kill_in_mid_calibration(bench)
    bench.set_beam("On")
    mark = bench.emulator.mark()
    ioc.start()
    expect("waits for a gap")
    assert "reflected_switch to combiner" in ioc.get("XFEL:ReasonDetail")
    assert "crossbar to operate" in ioc.get("AWAKE:ReasonDetail")

    bench.set_mode("Monitor", SWITCHED)
    expect("needs Run")
    bench.set_beam("Off")
    for link in SWITCHED:
        ioc.put(f"{link}:Inhibit", 1)
    bench.set_mode("Run", SWITCHED)
    expect("inhibited")
    moved = {each["instrument"] for each in bench.emulator.moves(mark)}
    assert moved <= {"kekb_bias", "fair_dds_a"}

    for link in SWITCHED:
        ioc.put(f"{link}:Inhibit", 0)
