"""The commands' answers to good and bad input."""

import json
import signal
import subprocess
import sys

import pytest

from tests.support.ca import PutFailed, environment, free_port, wait_until
from tests.support.ioc import ONE_LINK, RunningIoc, phaseref, write_config

ABSENT = """
prefix: "LAB:"
instruments:
  vna: {{driver: rs-znb, resource: "TCPIP0::127.0.0.1::{}::SOCKET"}}
  bias: {{driver: yokogawa-gs200, resource: "TCPIP0::127.0.0.1::{}::SOCKET"}}
links:
  L1:
    kind: wdm
    backend: visa
    roles: {{meter: vna, shifter: {{instrument: bias, calibration: [[-9, -45], [9, 45]]}}}}
"""


def test_list_prints_what_is_served(tmp_path):
    config = write_config(tmp_path)
    names = phaseref("list", config).stdout.split()
    assert {"LAB:L1:Error", "LAB:IOC:HEARTBEAT"} < set(names)
    with RunningIoc(tmp_path, config) as ioc:
        assert ioc.tools.caget(*names).returncode == 0


def test_check_gives_every_fault_with_its_line(tmp_path):
    text = (
        ONE_LINK
        + f"  L2: {{kind: wdm, backend: sim, ki: 99}}\n  {'X' * 45}: {{kind: wdm, backend: sim}}\n"
    )
    result = phaseref("check", write_config(tmp_path, text))
    first, second = result.stderr.splitlines()
    assert result.returncode == 2
    assert "site.yaml:4: links.L2.ki: a Ki of 99/s is unstable" in first
    assert "site.yaml:5: links.XXX" in second
    assert "EPICS allows 60" in second


def test_a_link_named_like_the_ioc_and_a_frequency_in_mhz_are_located(tmp_path):
    text = (
        ONE_LINK.replace("L1", "IOC") + "  L2: {kind: wdm, backend: sim, frequency_hz: 508.887}\n"
    )
    first, second = phaseref("check", write_config(tmp_path, text)).stderr.splitlines()
    assert "site.yaml:3: links.IOC: is also the ioc_name" in first
    assert "site.yaml:4: links.L2.frequency_hz: 508.887 Hz is no RF" in second


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.yaml"], "missing.yaml: cannot be read"),
        (["run", "site.yaml", "--links", "L9"], "has no link 'L9', only L1"),
        (["run", "site.yaml", "--speed", "nan"], "above 0"),
        (["run", "site.yaml", "--state-dir", "site.yaml"], "is not a folder"),
        (["run", "site.yaml", "--acf", "site.yaml"], "site.yaml:1"),
        (["run", "site.yaml", "--put-log", "no/such/log"], "cannot write"),
        (["run", "real.yaml", "--speed", "2"], "simulated links only"),
        (["emulate", "site.yaml"], "nothing to emulate"),
        (["simulate", "coax"], "KIND must be one of"),
        (["simulate", "wdm", "--plot", "a.doc"], "must end in"),
    ],
    ids=lambda each: " ".join(each) if isinstance(each, list) else "",
)
def test_bad_input_gets_a_message_and_exit_2(tmp_path, arguments, message):
    write_config(tmp_path)
    (tmp_path / "real.yaml").write_text(ABSENT.format(free_port(), free_port()))
    result = phaseref(*arguments, cwd=tmp_path)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("command", ["status", "health"])
def test_without_an_ioc_the_clients_fail_and_say_so(tmp_path, command):
    result = phaseref(command, write_config(tmp_path), "--timeout", 0.5)
    assert (result.returncode, "does not answer" in result.stderr) == (1, True)
    assert len(result.stderr.splitlines()) == 1


def test_health_fails_for_a_stuck_loop_or_a_stuck_server(tmp_path):
    config = write_config(tmp_path)
    with RunningIoc(tmp_path, config, "--speed", 1e-6) as ioc:
        assert "LAB:L1:Cycles is stuck" in ioc.command("health", config, "--timeout", 6).stderr
        ioc.process.send_signal(signal.SIGSTOP)
        assert ioc.command("health", config, "--timeout", 1).returncode == 1


def test_health_passes_with_the_instruments_off(tmp_path):
    config = write_config(tmp_path, ABSENT.format(free_port(), free_port()))
    with RunningIoc(tmp_path, config) as ioc:
        assert ioc.command("health", config).returncode == 0
        assert (ioc.get("L1:Mode"), ioc.get("L1:State")) == ("Monitor", "Connecting")
        assert ioc.get("IOC:vna:Connected") == ioc.get("IOC:vna:Connected.ZNAM")
        assert ioc.command("check", config, "--connect").returncode == 1


def test_with_no_addresses_set_a_simulation_stays_on_loopback(tmp_path):
    """The defaults that the server would get; no server is started without addresses."""
    from ioc.app.network import LOOPBACK, loopback_defaults
    from ioc.config import load_config

    simulated = load_config(write_config(tmp_path))
    real = load_config(
        write_config(tmp_path, ABSENT.format(1, 2).replace("127.0.0.1", "a.example"))
    )
    assert loopback_defaults(simulated, {"EPICS_CA_SERVER_PORT": "6000"}) == LOOPBACK
    assert LOOPBACK.items() <= environment(6000).items()
    assert loopback_defaults(simulated, {"EPICS_CAS_INTF_ADDR_LIST": "0.0.0.0"}) == {}
    assert loopback_defaults(real, {}) == loopback_defaults(real, {}, "PVA") == {}
    pva = loopback_defaults(simulated, {"EPICS_CAS_INTF_ADDR_LIST": "0.0.0.0"}, "PVA")
    assert len(pva) == len(LOOPBACK) and pva.items() <= environment(6000).items()
    assert loopback_defaults(simulated, {"EPICS_PVAS_INTF_ADDR_LIST": "0.0.0.0"}, "PVA") == {}


def test_pvaccess_without_its_extra_says_how_to_get_it(tmp_path):
    without_p4p = "import sys; sys.modules['p4p'] = None; from ioc.cli import main; main()"
    config = write_config(tmp_path, ONE_LINK + "pva: true\n")
    command = [sys.executable, "-c", without_p4p, "run", config, "--state-dir", tmp_path]
    result = subprocess.run(command, env=environment(free_port()), capture_output=True, text=True)
    assert (result.returncode, "pip install '.[pva]'" in result.stderr) == (2, True)


def test_puts_are_logged_as_json_with_their_refusals(tmp_path):
    log = tmp_path / "puts.log"
    arguments = write_config(tmp_path), "--log-format", "json", "--put-log", log
    with RunningIoc(tmp_path, *arguments) as ioc:
        ioc.put("L1:Ki", 1.5)
        with pytest.raises(PutFailed):
            ioc.put("L1:Ki", 99.0)
        wait_until(lambda: log.read_text().count("\n") == 2)
        assert ioc.stop(signal.SIGINT) == 0
        assert all("level" in json.loads(line) for line in ioc.log.splitlines())
    accepted, refused = map(json.loads, log.read_text().splitlines())
    assert (accepted["pv"], accepted["old"], accepted["new"]) == ("LAB:L1:Ki.VAL", 2.5, 1.5)
    assert "unstable" in refused["refused"]


def test_access_rules_keep_tuning_to_experts_and_read_only_refuses_all(tmp_path):
    (tmp_path / "site.acf").write_text(
        "UAG(rf) {nobody-here}\nASG(DEFAULT) {RULE(1,READ) RULE(1,WRITE)}\n"
        "ASG(EXPERT) {RULE(1,READ) RULE(1,WRITE) {UAG(rf)}}\n"
    )
    config = write_config(tmp_path, ONE_LINK + "access_file: site.acf\n")
    with RunningIoc(tmp_path, config) as ioc:
        names = ("Setpoint", "Mode", "Ki", "Ki.DESC", "Shifter", "FF:Accept")
        writable = [name for name in names if ioc.client.info(f"LAB:L1:{name}").writable]
        assert writable == ["Setpoint", "Mode"]
    with RunningIoc(tmp_path, config, "--read-only") as ioc, pytest.raises(PutFailed):
        ioc.put("L1:Setpoint", 1.0)


def test_the_ioc_counts_its_clients_and_its_seconds(tmp_path):
    with RunningIoc(tmp_path, write_config(tmp_path)) as ioc:
        ioc.wait_for("IOC:CA_CLNT_CNT", 1)
        ioc.wait_for("IOC:HEARTBEAT", lambda beats: beats >= 1)
        assert ioc.get("IOC:PROCESS_ID") == ioc.process.pid
        assert 1e7 < ioc.get("IOC:MEM_USED") < 1e9


def test_simulate_tries_a_users_design_and_writes_its_files(tmp_path):
    text = ONE_LINK.replace("sim}", "sim, method: published, ki: null, sim: {length_km: 1.6}}")
    files = "--csv", tmp_path / "day.csv", "--plot", tmp_path / "day.png"
    result = phaseref("simulate", "wdm", "--config", write_config(tmp_path, text), "--json", *files)
    figures = json.loads(result.stdout)
    assert (figures["method"], figures["simulated"]) == ("published", True)
    assert 0.2 < figures["received_pp_deg"] < 0.8
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    header, *rows = (tmp_path / "day.csv").read_text().splitlines()
    assert header.startswith("time_s,true_error_ps,")
    errors_ps = [float(row.split(",")[1]) for row in rows]
    assert (max(errors_ps) - min(errors_ps)) / 5.4585 == pytest.approx(
        figures["received_pp_deg"], rel=1e-3
    )
