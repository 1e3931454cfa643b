"""Instruments misbehave under locked links. To save time, several do so at once."""

import pytest

from ioc.app.history import History
from tests.support.bench import LINKS, STILL_PS, Bench, bench_config
from tests.support.ca import wait_until

INVALID = 3
STATUSES = {"Drop": 9, "Hang": 10, "Late": 10, "Rubbish": 12}  # COMM, TIMEOUT and CALC
TIMEOUT_S = 3.5  # over a busy machine's stalls, and under the 5 s of a late answer
# Each round leaves one link alone, and gives each of the others a faulty instrument.
ROUNDS = {
    "drop": {"XFEL": "xfel_switches Drop", "AWAKE": "awake_board Drop", "FAIR": "fair_dds_a Drop"},
    "rubbish": {
        "KEKB": "kekb_bias Rubbish",
        "AWAKE": "awake_dmm Rubbish",
        "FAIR": "fair_1x4 Rubbish",
    },
    "hang-and-late": {"KEKB": "kekb_vna Late", "XFEL": "xfel_phs1 Hang", "FAIR": "fair_vna Hang"},
}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    config = bench_config(quick=True)
    for fault in ROUNDS["hang-and-late"].values():
        config["instruments"][fault.split()[0]]["timeout_s"] = TIMEOUT_S
    config["links"]["AWAKE"]["sim"] = {"beam": "Off"}
    with Bench(tmp_path_factory.mktemp("faults"), config).running() as bench:
        bench.wait_for_state("Locked")
        bench.places_ps, bench.calibrated = bench.far_ends_ps(), bench.get("CalTime")
        yield bench


@pytest.fixture
def bench(running):
    """After each test, all is as it was, without help or a new calibration."""
    running.set_beam("On")  # so that AWAKE takes no coarse step
    yield running
    running.set_beam("Off")
    running.wait_for_far_ends(running.places_ps)
    assert running.get("CalTime") == running.calibrated
    assert running.emulator.refusals() == []


def wait_for_alarm(ioc, name, *alarm):
    wait_until(lambda: ioc.read(name)[1:3] == alarm, 60, lambda: f"{name}: {ioc.read(name)}")


def connections(ioc, name):
    return [each.state for each in History(ioc.state_dir).events("") if each.source == name]


def power_cycle(bench, *names):
    for outcome in [bench.emulator.start_put(f"Emu:{name}:PowerCycle", 1) for name in names]:
        outcome()


@pytest.mark.parametrize("round_", ROUNDS)
def test_a_faulty_instrument_holds_its_link_alone_and_gives_no_wrong_number(bench, round_):
    ioc, emulator, logged = bench.ioc, bench.emulator, len(bench.ioc.log)
    faults = {link: text.split() for link, text in ROUNDS[round_].items()}
    (bystander,) = set(LINKS) - set(faults)
    states, errors = bench.watch(ioc, "State"), bench.watch(ioc, "Error")
    truths = bench.watch(emulator, "Sim:TrueDelay")
    counts = {name: ioc.get(f"IOC:{name}:Errors") for name, _ in faults.values()}
    for name, fault in faults.values():
        emulator.put(f"Emu:{name}:Fault", fault)

    for link, (name, fault) in faults.items():
        ioc.wait_for(f"{link}:State", "Holding")
        ioc.wait_for_severity(f"{link}:InSpec", INVALID)
        end = "FAIR:B01" if link == "FAIR" else link
        wait_for_alarm(ioc, f"{end}:Error", INVALID, STATUSES[fault])
        ioc.wait_for_severity(f"IOC:{name}:Identity", INVALID)
        failures = counts[name] + (1 if fault in ("Hang", "Late") else 3)
        ioc.wait_for(f"IOC:{name}:Errors", lambda count, least=failures: count >= least)
    ioc.run_cycles(bystander, 3)
    for name, _ in faults.values():
        emulator.put(f"Emu:{name}:Fault", "None")
    bench.wait_for_state("Locked")

    assert states[bystander].values == ["Locked"]
    assert all(event.severity < INVALID for event in errors[bystander].events)
    for link in LINKS:
        believed_ps = [event.value for event in errors[link].events if event.severity < INVALID]
        assert max(map(abs, believed_ps)) < STILL_PS[link]
        assert max(truths[link].values) - min(truths[link].values) < STILL_PS[link]
    log = ioc.log[logged:]
    for link, (name, _) in faults.items():
        assert log.count(f"WARNING {name} at ") == log.count(f"{name}: working again") == 1
        assert log.count(f"{link} is Holding") == 1
        wait_until(lambda name=name: connections(ioc, name)[-2:] == ["Outage", "Connected"])


def test_a_lost_thermometer_or_monitor_spoils_only_its_own_readings(bench):
    ioc, states = bench.ioc, bench.watch(bench.ioc, "State")
    names = ["KEKB:Temp", "XFEL:Temp", "FAIR:B01:Temp", "KEKB:OutOfLoop", "FAIR:OutOfLoop"]
    for fault, severity in (("Absent", INVALID), ("None", 0)):
        for instrument in ("temperatures", "kekb_dmm", "fair_counter"):
            bench.emulator.put(f"Emu:{instrument}:Fault", fault)
        for name in names:
            ioc.wait_for_severity(name, severity)
    assert all(state.values == ["Locked"] for state in states.values())


def test_power_cycled_meters_are_set_up_again_before_they_are_believed(bench):
    states, errors = bench.watch(bench.ioc, "State"), bench.watch(bench.ioc, "Error")
    power_cycle(bench, "kekb_vna", "xfel_vna", "awake_dmm", "fair_vna", "awake_power")
    for state in states.values():
        state.wait_for("Holding")
    bench.wait_for_state("Locked")
    for link, error in errors.items():
        believed_ps = [event.value for event in error.events if event.severity < INVALID]
        assert max(map(abs, believed_ps)) < STILL_PS[link]


def test_power_cycled_actuators_are_put_back_and_a_coarse_line_not_in_beam(bench):
    ioc, emulator = bench.ioc, bench.emulator
    states, truths = bench.watch(ioc, "State"), bench.watch(emulator, "Sim:TrueDelay")
    mark = emulator.mark()
    power_cycle(bench, "kekb_bias", "xfel_switches", "xfel_phs2", "awake_board", "fair_dds_a")
    for link in LINKS:
        truths[link].wait_for(lambda ps, link=link: abs(ps - bench.places_ps[link]) > 1)
        states[link].wait_for(lambda state: state != "Locked")

    ioc.wait_for("AWAKE:Reason", "Restoring settings: waits for a gap")
    bench.wait_for_far_ends({link: bench.places_ps[link] for link in ("KEKB", "XFEL", "FAIR")})
    moves = [each["text"] for each in emulator.moves(mark)]
    assert "SETA=1" in moves  # the cable's end, from the load back to the short
    assert not [text for text in moves if ":CODE" in text]
    assert ioc.get("FAIR:B02:Realignments") > 0


@pytest.mark.parametrize(
    ("lies", "says"),
    [
        ({"KEKB": "kekb_bias Stuck", "AWAKE": "awake_dmm Dead"}, ("shifter", "detector")),
        ({"KEKB": "kekb_vna Reversed", "FAIR": "fair_1x4 Stuck"}, ("meter", "switch")),
    ],
    ids=["stuck-and-dead", "reversed-and-stuck"],
)
def test_a_lying_instrument_is_named_and_does_not_move_the_far_end(bench, lies, says):
    truths = bench.watch(bench.emulator, "Sim:TrueDelay")
    faults = [text.split() for text in lies.values()]
    for name, fault in faults:
        bench.emulator.put(f"Emu:{name}:Fault", fault)
    for link, device in zip(lies, says, strict=True):
        bench.ioc.wait_for(f"{link}:State", "Holding")
        bench.ioc.wait_for(f"{link}:Reason", lambda reason, device=device: device in reason)
    for name, _ in faults:
        bench.emulator.put(f"Emu:{name}:Fault", "None")
    bench.wait_for_state("Locked")
    for link in lies:
        assert max(abs(ps - bench.places_ps[link]) for ps in truths[link].values) < 10
