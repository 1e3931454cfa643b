"""The whole bench, from an IOC without instruments to four locked links."""

import pytest

from tests.support.bench import LINKS, STILL_PS, Bench, bench_config, write_yaml
from tests.support.ca import wait_until

INVALID, COMM = 3, 9


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """The IOC starts first. `without_instruments` is what it showed until the emulator came."""
    bench = Bench(tmp_path_factory.mktemp("lock"), bench_config())
    with bench.ioc as ioc:
        ioc.client.connect(*(f"PHR:IOC:{name}:Errors" for name in bench.instruments))
        for name in bench.instruments:
            ioc.wait_for(f"IOC:{name}:Errors", lambda count: count >= 3)
        names = [f"{link}:{name}" for link in LINKS for name in ("State", "Error")]
        bench.without_instruments = {name: ioc.read(name) for name in names} | {
            "health": ioc.command("health"),
            "connect": ioc.command("check", bench.path, "--connect"),
            "log": ioc.log,
        }
        with bench.emulator:
            yield bench


@pytest.fixture
def locked(bench):
    bench.wait_for_state("Locked")
    yield bench
    assert bench.emulator.refusals() == []


def test_the_ioc_serves_without_its_instruments(bench):
    seen = bench.without_instruments
    for link in LINKS:
        assert seen[f"{link}:State"].value == "Connecting"
        assert seen[f"{link}:Error"][1:3] == (INVALID, COMM)
    assert seen["health"].returncode == 0
    for name in bench.instruments:
        assert seen["log"].count(f"WARNING {name} at ") == 1


def test_check_connect_names_the_instruments_that_are_absent(bench):
    result = bench.without_instruments["connect"]
    assert result.returncode == 1
    assert f"Not identified: {', '.join(bench.instruments)}" in result.stderr


def test_all_four_calibrate_and_lock_once_the_instruments_appear(locked):
    for link in LINKS:
        assert locked.ioc.get(f"{link}:CalState") == "Valid"
        locked.ioc.wait_for(f"{link}:InSpec", "Yes")
    locked.ioc.wait_for("FAIR:LockedBranches", 13)
    locked.ioc.wait_for("IOC:Alarm", "None")
    assert {each["instrument"] for each in locked.emulator.commands()} == set(locked.instruments)


def test_a_drift_passes_in_monitor_and_is_rejected_in_run(locked):
    places_ps = locked.far_ends_ps()
    corrections_ps = locked.get("Correction")
    locked.set_mode("Monitor")
    locked.wait_for_state("Monitoring")
    locked.disturb(6)
    for link, now_ps in locked.far_ends_ps().items():
        assert now_ps - places_ps[link] == pytest.approx(6, abs=STILL_PS[link])

    locked.set_mode("Run")
    locked.wait_for_far_ends(places_ps)
    for link, before_ps in corrections_ps.items():
        assert locked.ioc.get(f"{link}:Correction") - before_ps == pytest.approx(-6, abs=2.5)


def test_monitor_connecting_and_reconnecting_send_no_move(locked):
    ioc, emulator, names = locked.ioc, locked.emulator, locked.instruments
    assert {"kekb_bias", "fair_dds_g"} < {each["instrument"] for each in emulator.moves()}
    locked.set_mode("Monitor")
    locked.wait_for_state("Monitoring")
    for link in LINKS:
        ioc.run_cycles(link, 1)
    mark = emulator.mark()
    locked.disturb(-6)

    connections = [ioc.monitor(f"IOC:{name}:Connected") for name in names]
    emulator.client.connect(*(f"PHR:Emu:{name}:Fault" for name in names))
    for name in names:
        emulator.put(f"Emu:{name}:Fault", "Absent")
    for connection in connections:
        connection.wait_for_count(2)
    for name in names:
        emulator.put(f"Emu:{name}:Fault", "None")
    wait_until(lambda: all(each.events[-1].severity == 0 for each in connections), 90)
    locked.wait_for_state("Monitoring")
    assert emulator.moves(mark) == []

    assert ioc.stop() == 0
    mark = emulator.mark()
    ioc.start()
    locked.wait_for_state("Monitoring")
    assert {each["instrument"] for each in emulator.commands(mark)} == set(names)
    assert emulator.moves(mark) == []


def test_check_connect_identifies_every_instrument_and_moves_none(bench):
    assert bench.ioc.stop() == 0
    mark = bench.emulator.mark()
    result = bench.ioc.command("check", bench.path, "--connect")
    assert (result.returncode, result.stderr) == (0, "")
    assert "kekb_bias: YOKOGAWA,GS210" in result.stdout
    commands = bench.emulator.commands(mark)
    assert {each["instrument"] for each in commands} == set(bench.instruments)
    assert not [each for each in commands if each["moves"] or each["error"]]


def test_a_wrong_model_is_named_and_asked_nothing_else(bench):
    ioc, emulator, config = bench.ioc, bench.emulator, bench_config()
    config["links"] = {"KEKB": config["links"]["KEKB"]}
    bias, dmm = (config["instruments"][name] for name in ("kekb_bias", "kekb_dmm"))
    bias["resource"], dmm["resource"] = dmm["resource"], bias["resource"]
    ioc.stop()
    write_yaml(bench.path, config)
    mark = emulator.mark()
    checked = ioc.command("check", bench.path, "--connect")
    assert checked.returncode == 1

    ioc.start()
    ioc.put("KEKB:Mode", "Run")
    error = ioc.wait_for("IOC:kekb_bias:LastError", lambda text: "found" in text)
    for text in (error, checked.stdout, ioc.log):
        assert any("344" in line and "yokogawa-gs200" in line for line in text.splitlines())
    ioc.run_cycles("KEKB", 3)
    assert ioc.get("KEKB:State") == "Connecting"
    swapped = [e for e in emulator.commands(mark) if e["instrument"] in ("kekb_bias", "kekb_dmm")]
    assert {each["text"] for each in swapped} == {"*IDN?"}


def test_a_device_in_a_role_that_it_cannot_fill_is_named_with_the_role(bench, tmp_path):
    config = bench_config()
    config["links"]["KEKB"]["roles"]["shifter"] = "temperatures"
    result = bench.ioc.command("check", write_yaml(tmp_path / "site.yaml", config))
    assert result.returncode == 2
    assert "temperatures (lakeshore-336) cannot be a phase shifter" in result.stderr
