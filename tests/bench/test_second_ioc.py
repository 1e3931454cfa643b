"""A second IOC on this host cannot take an instrument that one is using."""

import os
import signal
import uuid

import pytest

from tests.support.bench import RunningEmulator, free_hundred, write_yaml
from tests.support.ca import environment, free_port
from tests.support.ioc import RunningIoc, phaseref

CURVE = {"calibration": [[0, -45], [10, 45]]}


def site(folder, vna, bias_a, bias_b):
    """Links A and B share the analyser, and each has a voltage source of its own."""
    folder.mkdir(exist_ok=True)
    instruments = {
        "vna": {"driver": "rs-znb", "resource": vna},
        "bias_a": {"driver": "yokogawa-gs200", "resource": bias_a},
        "bias_b": {"driver": "yokogawa-gs200", "resource": bias_b},
    }
    links = {
        name: {
            "kind": "wdm",
            "backend": "visa",
            "roles": {
                "meter": {"instrument": "vna", "channel": channel},
                "shifter": {"instrument": f"bias_{name.lower()}", **CURVE},
            },
        }
        for name, channel in (("A", "S21"), ("B", "S43"))
    }
    config = {"prefix": "LAB:", "instruments": instruments, "links": links}
    return write_yaml(folder / "site.yaml", config)


def second_run(folder, config, *arguments):
    """As another user's would be: with its own home, temporary files and state."""
    elsewhere = {"HOME": str(folder), "TMPDIR": str(folder), "XDG_RUNTIME_DIR": str(folder)}
    state = ["--state-dir", folder / "other-state"]
    return phaseref("run", config, *state, *arguments, env=environment(free_port()) | elsewhere)


def test_an_instrument_has_one_ioc_until_that_is_killed(tmp_path):
    port, serial = 100 * int(free_hundred()), tmp_path / "tty"
    bias_b = f"TCPIP0::127.0.0.1::{port + 1}::SOCKET"
    config = site(tmp_path, f"TCPIP0::127.0.0.1::{port}::SOCKET", f"ASRL{serial}::INSTR", bias_b)
    (tmp_path / "by-id").symlink_to(serial)
    respelt = site(
        tmp_path / "other", f"tcpip::LocalHost::{port}::SOCKET", f"ASRL{tmp_path}/by-id", bias_b
    )
    with RunningEmulator(tmp_path, config, "LAB:") as emulator:
        with RunningIoc(tmp_path, config, "--links", "A") as first:
            first.wait_for("A:State", "Monitoring")
            first.process.send_signal(
                signal.SIGSTOP
            )  # stopped, so whatever is sent now is another's
            os.waitpid(first.process.pid, os.WUNTRACED)
            emulator.get("A:Sim:Disturbance")
            mark, holder = emulator.mark(), f"is in use by process {first.process.pid}"

            whole = second_run(tmp_path, respelt)
            assert whole.returncode == 1
            refused = [line.split()[0] for line in whole.stderr.splitlines() if holder in line]
            assert refused == ["vna", "bias_a"]
            part = second_run(tmp_path, config, "--links", "B")
            assert (part.returncode, part.stderr.count(holder)) == (1, 1)
            assert not [each for each in emulator.commands(mark) if "*IDN?" in each["text"]]

            checked = phaseref("check", respelt, "--connect")
            assert (checked.returncode, checked.stdout.count(holder)) == (1, 2)
            asked = {e["instrument"] for e in emulator.commands(mark) if "*IDN?" in e["text"]}
            assert asked == {"bias_b"}

        with RunningIoc(tmp_path / "other", respelt) as heir:  # the first has had SIGKILL
            for link in "AB":
                heir.wait_for(f"{link}:State", "Monitoring")


@pytest.mark.parametrize(("second_shifter", "refused"), [("Set.VAL", True), ("Other", False)])
def test_a_pv_that_is_moved_has_one_ioc_and_one_that_is_read_may_have_many(
    tmp_path, second_shifter, refused
):
    prefix, peer = f"{uuid.uuid4().hex[:8]}:", f"127.0.0.1:{free_port()}"

    def on_pvs(folder, shifter):
        folder.mkdir()
        roles = {
            "meter": {"instrument": "peer", "pv": f"{prefix}Phase"},
            "shifter": {"instrument": "peer", "pv": prefix + shifter, "range": [-45, 45]},
        }
        config = {
            "prefix": "LAB:",
            "instruments": {"peer": {"driver": "epics-pv", "resource": peer, "timeout_s": 0.1}},
            "links": {"A": {"kind": "wdm", "backend": "visa", "roles": roles}},
        }
        return folder, write_yaml(folder / "site.yaml", config)

    with RunningIoc(*on_pvs(tmp_path / "one", "Set")) as first:
        second = on_pvs(tmp_path / "two", second_shifter)
        if refused:
            result = second_run(*second)
            assert result.returncode == 1
            assert f"PV {prefix}Set is in use by process {first.process.pid}" in result.stderr
        else:
            with RunningIoc(*second) as other:
                assert "not found" in other.wait_for("IOC:peer:LastError", bool)
