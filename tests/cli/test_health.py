"""The probe finds its own IOC, and judges what that is running."""

import os
import signal

import pytest
from typer.testing import CliRunner

from ioc.cli import app
from ioc.export import viewer
from tests.support.ioc import ONE_LINK, RunningIoc, write_config

TWO_LINKS = ONE_LINK + "  L2: {kind: wdm, backend: sim}\nioc_name: ${IOC_NAME}\n"
NO_READERS = "UAG(rf) {alice}\nASG(DEFAULT) { RULE(1,READ) { UAG(rf) } }\n"


def project(folder, version, text):
    """As Kubernetes mounts a ConfigMap: the file is a link through another that is replaced."""
    (folder / version).mkdir()
    write_config(folder / version, text)
    (folder / "..new").symlink_to(version)
    (folder / "..new").replace(folder / "..data")


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    """Two IOCs from one file on one UDP port, where the later one gets every search."""
    folder = tmp_path_factory.mktemp("host")
    project(folder, "first", TWO_LINKS)
    (config := folder / "site.yaml").symlink_to("..data/site.yaml")
    north, south = (
        RunningIoc(tmp_path_factory.mktemp(name), config, variables={"IOC_NAME": name})
        for name in ("North", "South")
    )
    south.env = north.env | {"IOC_NAME": "South"}
    with north, south:
        assert "is taken" in south.log
        yield config, north, south


def test_each_of_two_iocs_on_one_port_is_found_and_answers_for_itself_alone(host):
    config, north, south = host
    assert "L2" in north.command("status", config).stdout
    north.process.send_signal(signal.SIGSTOP)
    try:
        assert south.command("health", config).returncode == 0
        stopped = north.command("health", config, "--timeout", 1)
        assert (stopped.returncode, "does not answer" in stopped.stderr) == (1, True)
    finally:
        north.process.send_signal(signal.SIGCONT)


def test_the_panel_is_led_to_an_ioc_that_no_search_reaches(host, monkeypatch):
    config, north, _ = host
    shown = []
    monkeypatch.setattr(viewer, "what_is_missing", lambda _: None)
    monkeypatch.setattr(viewer, "show", lambda *_, **__: shown.append(dict(os.environ)))
    CliRunner().invoke(app, ["panel", str(config)], env=north.env | {"EPICS_CA_NAME_SERVERS": ""})
    assert shown[0]["EPICS_CA_NAME_SERVERS"] == f"127.0.0.1:{north.port}"


def test_a_copy_of_the_file_finds_the_ioc_too(host, tmp_path):
    _, north, _ = host
    assert north.command("health", write_config(tmp_path, TWO_LINKS)).returncode == 0


@pytest.mark.parametrize("text", [TWO_LINKS.replace("L2", "L3").replace("LAB", "RF"), "links: ["])
def test_a_file_that_has_changed_does_not_matter(host, text):
    config, north, _ = host
    project(config.parent, f"version-{len(text)}", text)
    try:
        health = north.command("health", config)
    finally:
        project(config.parent, f"after-{len(text)}", TWO_LINKS)
    assert health.stdout == "Healthy: monitors arrive, and the loops of L1, L2 turn\n"


def test_neither_a_slow_loop_nor_rules_that_forbid_reading_make_it_unhealthy(tmp_path):
    config = write_config(tmp_path, TWO_LINKS.replace("sim}", "sim, rate_hz: 0.001, mode: 'Off'}"))
    (rules := tmp_path / "site.acf").write_text(NO_READERS)
    options = ("--links", "L2", "--acf", rules)
    with RunningIoc(tmp_path, config, *options, variables={"IOC_NAME": "IOC"}) as ioc:
        config.unlink()
        health = ioc.command("health", config, "--links=L2")
    assert health.stdout.endswith("the loops of L2 turn\n"), health.stderr
