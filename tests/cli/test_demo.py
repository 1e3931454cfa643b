"""The demo as a user meets it: the real command, libca and the tools of EPICS base."""

import math

import pytest

from tests.support.ca import PutFailed
from tests.support.ioc import RunningIoc

LINKS = ["KEKB", "XFEL", "AWAKE", "FAIR"]
SETTLE = 150  # cycles
INVALID = 3


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with RunningIoc(tmp_path_factory.mktemp("demo"), "--speed", 25, prefix="PHR:") as ioc:
        yield ioc


@pytest.fixture(params=LINKS)
def link(request, demo):
    demo.wait_for(f"{request.param}:State", "Locked")
    yield request.param
    for name, value in [("Sim:Fault", "None"), ("Mode", "Run"), ("Inhibit", 0)]:
        demo.put(f"{request.param}:{name}", value)
    demo.wait_for(f"{request.param}:State", "Locked")
    demo.run_cycles(request.param, SETTLE)


def disturb(demo, link, change_ps):
    demo.put(f"{link}:Sim:Disturbance", demo.get(f"{link}:Sim:Disturbance") + change_ps)


def test_all_lock_and_the_log_is_then_quiet(demo):
    for link in LINKS:
        demo.wait_for(f"{link}:State", "Locked")
    demo.run_cycles("KEKB", 20)
    log = demo.log
    demo.run_cycles("KEKB", 700)
    assert demo.log == log
    assert demo.get("IOC:Alarm") == "None", demo.get("IOC:AlarmSource")


def test_the_command_line_tools_read_and_monitor(demo, link):
    assert demo.tools.caget("-t", f"PHR:{link}:State").stdout == "Locked\n"
    assert demo.tools.caget("-t", f"PHR:{link}:Error.EGU").stdout == "ps\n"
    assert demo.tools.camonitor(f"PHR:{link}:Phase", lines=3).returncode == 0


def test_status_and_health_see_it(demo):
    table = demo.command("status")
    assert (table.returncode, table.stderr) == (0, "")
    assert [row.split()[:3] for row in table.stdout.splitlines()[-4:]] == [
        [link, "Run", "Locked"] for link in LINKS
    ]
    assert demo.command("health").returncode == 0


def test_a_disturbance_is_corrected(demo, link):
    correction_ps, true_ps = demo.mean(link, "Correction"), demo.mean(link, "Sim:TrueDelay")
    disturb(demo, link, 5)
    demo.run_cycles(link, SETTLE)
    assert demo.mean(link, "Correction") - correction_ps == pytest.approx(-5, abs=1.5)
    assert demo.mean(link, "Sim:TrueDelay") == pytest.approx(true_ps, abs=1)
    disturb(demo, link, -5)


def test_in_monitor_it_is_not(demo, link):
    demo.put(f"{link}:Mode", "Monitor")
    demo.wait_for(f"{link}:State", "Monitoring")
    correction_ps, true_ps = demo.get(f"{link}:Correction"), demo.mean(link, "Sim:TrueDelay")
    disturb(demo, link, 5)
    demo.run_cycles(link, SETTLE)
    assert demo.get(f"{link}:Correction") == correction_ps
    assert demo.mean(link, "Sim:TrueDelay") - true_ps > 2
    disturb(demo, link, -5)


def test_the_set_point_moves_the_far_end(demo, link):
    true_ps = demo.mean(link, "Sim:TrueDelay")
    assert demo.tools.caput("-c", f"PHR:{link}:Setpoint", 8).returncode == 0
    demo.wait_for(f"{link}:State", "Locked")
    demo.run_cycles(link, SETTLE)
    assert demo.mean(link, "Sim:TrueDelay") - true_ps == pytest.approx(8, abs=1)
    demo.put(f"{link}:Setpoint", 0)


def test_a_lower_ki_settles_more_slowly(demo, link):
    def cycles_to_settle(change_ps):
        start_ps = demo.mean(link, "Correction")
        cycles, correction = (demo.monitor(f"{link}:{name}") for name in ("Cycles", "Correction"))
        stimulus = demo.monitor(f"{link}:Sim:Disturbance")
        disturb(demo, link, change_ps)
        correction.wait_for(lambda now_ps: abs(now_ps - start_ps) > 6, 90)
        # By the server's own stamps, so that a slow client does not count.
        begin = stimulus.wait_for_count(2)[1].stamp
        end = next(each.stamp for each in correction.events if abs(each.value - start_ps) > 6)
        for monitor in (cycles, correction, stimulus):
            demo.client.cancel(monitor)
        return sum(begin <= event.stamp <= end for event in cycles.events)

    ki = demo.get(f"{link}:Ki")
    quick = cycles_to_settle(8)
    demo.run_cycles(link, SETTLE)
    demo.put(f"{link}:Ki", ki / 30)
    slow = cycles_to_settle(-8)
    demo.put(f"{link}:Ki", ki)
    assert slow > 2 * quick


def test_a_put_callback_on_calibrate_returns_when_it_is_valid(demo, link):
    states = demo.monitor(f"{link}:CalState")
    assert demo.tools.caput("-c", "-w", 300, f"PHR:{link}:Calibrate", 1).returncode == 0
    assert demo.get(f"{link}:CalState") == "Valid"
    assert [event.value for event in states.wait_for_count(3)] == ["Valid", "Running", "Valid"]


def test_a_failed_calibration_fails_its_put_and_keeps_the_operating_point(demo, link):
    true_ps = demo.mean(link, "Sim:TrueDelay")
    demo.put(f"{link}:Sim:Fault", "NoSignal")
    assert demo.tools.caput("-c", "-w", 300, f"PHR:{link}:Calibrate", 1).returncode != 0
    assert demo.get(f"{link}:CalState") == "Failed"
    demo.put(f"{link}:Sim:Fault", "None")
    demo.wait_for(f"{link}:State", "Locked")
    assert demo.mean(link, "Sim:TrueDelay") == pytest.approx(true_ps, abs=1)
    demo.put(f"{link}:Reset", 1)
    assert demo.get(f"{link}:CalState") == "Valid"


@pytest.mark.parametrize("fault", ["Disconnect", "NoSignal", "Frozen"])
def test_a_fault_holds_one_link_only(demo, link, fault):
    others = [demo.monitor(f"{other}:State") for other in LINKS if other != link]
    true_ps = demo.mean(link, "Sim:TrueDelay")
    demo.put(f"{link}:Sim:Fault", fault)
    demo.wait_for(f"{link}:State", "Holding")
    for name in ("Phase", "Error", "InSpec"):
        demo.wait_for_severity(f"{link}:{name}", INVALID)
    assert demo.get(f"{link}:Reason")
    assert (demo.get(f"{link}:Alarm"), demo.get("IOC:Alarm")) == ("Major", "Major")
    assert demo.get(f"{link}:AlarmSource").endswith(":State")
    assert demo.mean(link, "Sim:TrueDelay") == pytest.approx(true_ps, abs=2)
    demo.put(f"{link}:Sim:Fault", "None")
    demo.wait_for(f"{link}:State", "Locked")
    assert demo.read(f"{link}:Error").severity == 0
    assert [monitor.values for monitor in others] == [["Locked"]] * 3
    for monitor in others:
        demo.client.cancel(monitor)


def test_a_lone_spike_does_not_unlock(demo, link):
    state = demo.monitor(f"{link}:State")
    demo.put(f"{link}:Sim:Fault", "Spike")
    demo.wait_for(f"{link}:Sim:Fault", "None")
    demo.run_cycles(link, SETTLE)
    assert state.values == ["Locked"]


def test_bad_puts_are_refused_and_change_nothing(demo, link):
    for name, value in [
        ("LockLosses", 7),
        ("Setpoint", math.nan),
        ("Setpoint", 1e9),
        ("Ki", 500.0),
        ("Kp", -1.0),
        ("Tolerance", 0.0),
        ("Mode", "Turbo"),
        ("Mode", 7),
    ]:
        before = demo.read(f"{link}:{name}")
        with pytest.raises(PutFailed):
            demo.put(f"{link}:{name}", value)
        assert demo.read(f"{link}:{name}") == before


def test_an_actuator_moves_by_hand_only_in_monitor(demo):
    with pytest.raises(PutFailed):
        demo.put("KEKB:Shifter", 1.0)
    demo.put("KEKB:Mode", "Monitor")
    demo.put("KEKB:Shifter", 1.0)
    assert demo.get("KEKB:Shifter_RBV") == pytest.approx(1, abs=0.002)
    with pytest.raises(PutFailed):
        demo.put("KEKB:Shifter", 46.0)
    demo.put("KEKB:Mode", "Run")
    demo.wait_for("KEKB:State", "Locked")


def test_sigterm_ends_it_cleanly(demo):
    assert demo.stop() == 0
    assert demo.log.endswith("Stopped\n")
    assert "Warning" not in demo.log
