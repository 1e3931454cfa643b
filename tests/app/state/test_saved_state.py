"""Saved state, through the real command."""

import json
import os
import shutil
import signal
import time
from pathlib import Path
from random import Random

import pytest

from tests.support.ca import wait_until
from tests.support.ioc import ONE_LINK, RunningIoc, write_config

RELEASED = sorted(Path(__file__).parent.glob("format-*"))
KILLS = int(os.environ.get("PHASEREF_KILLS", "5"))
TWO_LINKS = ONE_LINK + "  L2: {kind: wdm, backend: sim}\n"


def start(folder, text=ONE_LINK, *arguments):
    return RunningIoc(folder, write_config(folder, text), "--speed", 10, *arguments)


def saved(ioc, link="L1"):
    try:
        return json.loads((ioc.state_dir / "state.json").read_text())["simulated_links"][link]
    except FileNotFoundError:
        return None


def wait_until_saved(ioc, key, value):
    wait_until(lambda: (state := saved(ioc)) and state["settings"][key]["value"] == value)


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    with start(tmp_path_factory.mktemp("calibrated"), TWO_LINKS) as ioc:
        for link in ("L1", "L2"):
            ioc.wait_for(f"{link}:State", "Locked")
            ioc.put(f"{link}:Setpoint", 2.5)
        assert ioc.stop() == 0
    return ioc.state_dir


@pytest.fixture
def state_dir(calibrated, tmp_path):
    return shutil.copytree(calibrated, tmp_path / "state")


def test_settings_fields_mode_and_calibration_survive_a_kill(tmp_path):
    with start(tmp_path) as ioc:
        ioc.wait_for("L1:State", "Locked")
        calibrated = ioc.get("L1:CalTime"), ioc.get("L1:CalGain")
        puts = [("Ki", 0.5), ("Kp", 0.9), ("Temp.HIGH", 31.0), ("Temp.DESC", 'Rack "7"')]
        puts += [("Temp.HSV", "MAJOR"), ("Inhibit", "Inhibited"), ("Mode", "Monitor")]
        for name, value in puts:
            ioc.put(f"L1:{name}", value)
        wait_until_saved(ioc, "mode", "Monitor")
        ioc.kill()
        ioc.start()
        assert [(name, ioc.get(f"L1:{name}")) for name, _ in puts] == puts
        assert (ioc.get("L1:CalTime"), ioc.get("L1:CalGain")) == calibrated
        assert (ioc.get("L1:CalState"), ioc.get("IOC:START_CNT")) == ("Valid", 2)


def test_a_tuned_field_alone_is_saved(tmp_path, state_dir):
    with start(tmp_path) as ioc:
        ioc.wait_for("L1:State", "Locked")
        ioc.put("L1:Error.ADEL", 0.25)
        wait_until(lambda: saved(ioc).get("fields") == {"error_ps": {"ADEL": 0.25}})
        assert ioc.get("IOC:SaveStatus") == "Ok"


def test_a_value_edited_in_the_file_wins_and_the_log_says_which(tmp_path, state_dir):
    with start(tmp_path, TWO_LINKS.replace("sim}", "sim, setpoint_ps: -1}", 1)) as ioc:
        assert (ioc.get("L1:Setpoint"), ioc.get("L2:Setpoint")) == (-1, 2.5)
        assert "LAB:L1:Setpoint = -1.0 from the configuration" in ioc.log
        assert "LAB:L2:Setpoint = 2.5 as saved" in ioc.log


def test_a_saved_set_point_beyond_a_new_limit_moves_nothing(tmp_path, state_dir):
    with start(tmp_path, ONE_LINK.replace("sim}", "sim, setpoint_limit_ps: 2}")) as ioc:
        assert (ioc.get("L1:Mode"), ioc.get("IOC:SaveStatus")) == ("Monitor", "Value refused")
        assert "2.5 of LAB:L1:Setpoint" in ioc.get("IOC:SaveMessage")


def test_a_link_that_is_not_configured_keeps_its_state(tmp_path, state_dir):
    with start(tmp_path, TWO_LINKS, "--links", "L1") as ioc:
        before = saved(ioc, "L2")
        ioc.put("L1:Setpoint", 1.0)
        wait_until_saved(ioc, "setpoint_ps", 1.0)
        assert saved(ioc, "L2") == before
        assert before["memory"]["controller"]


@pytest.mark.parametrize("damage", [b"", b'{"format": 1, "links": {"L1"', b"\0" * 99, b"[1]"])
def test_a_damaged_file_is_set_aside_and_the_backup_used(tmp_path, state_dir, damage):
    (state_dir / "state.json").write_bytes(damage)
    with start(tmp_path) as ioc:
        assert (ioc.get("L1:Setpoint"), ioc.get("L1:CalState")) == (2.5, "Valid")
        ioc.wait_for("IOC:SaveTime", lambda text: text != "never")
        assert (ioc.get("IOC:SaveStatus"), ioc.read("IOC:SaveStatus").severity) == (
            "Backup used",
            1,
        )
        (aside,) = state_dir.glob("*.damaged-*")
        assert aside.read_bytes() == damage
        assert aside.name in ioc.get("IOC:SaveMessage")
        ioc.put("IOC:SaveAcknowledge", 1)
        assert ioc.get("IOC:SaveStatus") == "Ok"


def test_with_both_copies_damaged_it_starts_from_the_configuration(tmp_path, state_dir):
    for path in state_dir.iterdir():
        path.write_text("rubbish")
    with start(tmp_path) as ioc:
        ioc.wait_for("L1:State", "Locked")
        assert (ioc.get("L1:Setpoint"), ioc.get("IOC:SaveStatus")) == (0, "State lost")
        wait_until(lambda: len(list(state_dir.glob("*.damaged-*"))) == 2)


def test_a_newer_format_is_refused_untouched(tmp_path, state_dir):
    (state_dir / "state.json").write_text('{"format": 2, "links": 7}')
    before = {path: path.read_bytes() for path in state_dir.iterdir()}
    ioc = start(tmp_path)
    result = ioc.command(*ioc.arguments)
    ioc.client.close()
    assert (result.returncode, "has format 2" in result.stderr) == (2, True)
    assert {path: path.read_bytes() for path in state_dir.iterdir()} == before


def test_a_second_ioc_on_the_folder_is_refused(tmp_path):
    with start(tmp_path) as ioc:
        second = ioc.command(*ioc.arguments)
        assert second.returncode == 1
        assert f"another IOC is using the state folder {ioc.state_dir}" in second.stderr


def test_a_full_disk_raises_an_alarm_while_the_loops_go_on(tmp_path, state_dir):
    (state_dir / "state.draft").symlink_to("/dev/full")
    with start(tmp_path) as ioc:
        ioc.wait_for("IOC:SaveStatus", "Write failed")
        assert "No space left" in ioc.get("IOC:SaveMessage")
        ioc.put("L1:Setpoint", 1.0)
        ioc.wait_for("L1:State", "Locked")
        assert saved(ioc)["settings"]["setpoint_ps"]["value"] == 2.5
        (state_dir / "state.draft").unlink()
        ioc.wait_for("IOC:SaveStatus", "Ok")
        assert saved(ioc)["settings"]["setpoint_ps"]["value"] == 1.0
        assert ioc.log.count("cannot be saved") == 1


def test_a_folder_that_cannot_be_made_raises_the_alarm_too(tmp_path):
    (tmp_path / "file").touch()
    ioc = start(tmp_path)
    ioc.arguments[-1] = tmp_path / "file" / "state"
    with ioc:
        ioc.wait_for("IOC:SaveStatus", "Write failed")
        ioc.wait_for("L1:State", "Locked")


@pytest.mark.timeout(60 + 30 * KILLS)
def test_kills_during_puts_lose_nothing_that_was_saved(tmp_path):
    """Each put is greater than the last, so a restored value tells how much was lost."""
    random, value, worst_s = Random(0), 100.0, 0.0
    with start(tmp_path) as ioc:
        for _ in range(KILLS):
            put_at = {}
            end = time.monotonic() + random.uniform(0.3, 2.5)
            while time.monotonic() < end:
                value += 1
                ioc.put("L1:Tolerance", value)
                put_at[value] = time.monotonic()
            on_disk = (saved(ioc) or {}).get("settings", {}).get("tolerance_ps", {}).get("value", 0)
            ioc.stop(signal.SIGKILL)
            ioc.start()
            restored = ioc.get("L1:Tolerance")
            assert on_disk <= restored <= value
            assert ioc.get("IOC:SaveStatus") == "Ok"
            worst_s = max([worst_s] + [end - at for each, at in put_at.items() if each > restored])
        assert not list(ioc.state_dir.glob("*.damaged-*"))
    print(f"{KILLS} kills: the oldest put that was lost was {worst_s:.2f} s old")


@pytest.mark.parametrize("released", RELEASED, ids=lambda path: path.name)
def test_the_state_of_every_release_opens_whole(tmp_path, released):
    """These folders are never edited or regenerated: add a new one for a new format."""
    (tmp_path / "state").mkdir()
    shutil.copy(released / "state.json", tmp_path / "state")
    expected = json.loads((released / "expected.json").read_text())
    with RunningIoc(tmp_path, released / "site.yaml", "--speed", 10) as ioc:
        assert {name: ioc.get(name) for name in expected} == pytest.approx(expected)
        for link in {name.partition(":")[0] for name in expected} - {"IOC"}:
            ioc.wait_for(f"{link}:State", "Locked")
        assert "Calibrating" not in ioc.log
        assert "refused" not in ioc.log
