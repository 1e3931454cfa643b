"""Installs phaseref as the Dockerfile does, and runs what compose and Kubernetes would run."""

import json
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from ioc.web.routes import STATIC
from tests.export.appliance import MockAppliance
from tests.support.bench import free_hundred
from tests.support.ca import Client, free_port
from tests.support.image import Image, find_python, last
from tests.support.ioc import ROOT, RunningIoc
from tests.support.pva import PvaClient, pva_variables
from tests.support.web import Site

pytestmark = pytest.mark.timeout(900)  # the first test downloads and installs

LINKS = ["KEKB", "XFEL", "AWAKE", "FAIR"]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
COMMAND = json.loads(last("CMD"))
HEALTH_CHECK = json.loads(last("HEALTHCHECK").partition("CMD ")[2])


@pytest.fixture(scope="module")
def image():
    if not (python := find_python()):
        pytest.skip("only root can run this Python, and the system has none of its version")
    with tempfile.TemporaryDirectory(prefix="phaseref-") as name:  # pytest's own is private
        Path(name).chmod(0o755)
        image = Image(Path(name), python)
        try:
            image.build()
            yield image
        finally:  # or Python's own clean-up would chmod through the links to the interpreter
            subprocess.run(["chmod", "-R", "u+w", name], check=True)


def test_the_image_serves_the_demo_is_healthy_and_saves_its_state(image):
    port, pva_port, web_port = free_port(), free_port(), free_port()
    variables = pva_variables(pva_port) | {"PHASEREF_WEB": str(web_port)}
    container = image.container([*COMMAND, "--pva"], port, variables)
    with container as volume, Client(port) as client, PvaClient(pva_port) as pva_client:
        health = image.run(HEALTH_CHECK, port)
        assert health.returncode == 0, health.stderr
        client.put("PHR:KEKB:Setpoint", 12.5)
        assert pva_client.get("PHR:KEKB:Setpoint").value == 12.5
        for file in STATIC.iterdir():
            assert Site(web_port).text(f"/static/{file.name}") == file.read_text("utf-8")
        assert 'phaseref_link_state{link="KEKB"' in Site(web_port).text("/metrics")
    saved = volume / "state.json"
    settings = json.loads(saved.read_text())["simulated_links"]["KEKB"]["settings"]
    assert settings["setpoint_ps"]["value"] == 12.5
    assert saved.stat().st_uid != 0
    assert image.run([*HEALTH_CHECK, "--timeout", "0.5"], port).returncode == 1


def test_its_user_can_write_only_the_volume_and_tmp(image):
    found = image.run(["find", ".", "!", "-type", "l", "-writable", "-prune"], free_port())
    assert found.stderr == ""
    assert sorted(found.stdout.split()) == ["./tmp", f".{last('VOLUME')}"]


def test_the_bench_profile_runs_real_drivers_against_the_emulator(image):
    ioc, port, ports = SERVICES["bench-ioc"], free_port(), {"BENCH_PORTS": free_hundred()}
    with (
        image.container(SERVICES["emulator"]["command"], free_port(), ports, ready="Emulating"),
        image.container(ioc["command"], port, ioc["environment"] | ports),
        Client(port) as client,
    ):
        client.wait_for("PHR:KEKB:Phase.SEVR", "NO_ALARM", 60)
        health = image.run(ioc["healthcheck"]["test"][1:], port, ports)
        assert health.returncode == 0, health.stderr


def test_the_archiver_profile_registers_the_demo(image):
    *arguments, _ = SERVICES["register"]["command"]
    with MockAppliance() as appliance:
        registered = image.run(["phaseref", *arguments, appliance.url], free_port())
    assert registered.returncode == 0, registered.stderr
    assert {f"PHR:{link}:Error" for link in LINKS} <= appliance.pvs.keys()


def test_each_kubernetes_pod_serves_its_own_links_and_passes_its_probe(image):
    config_map, *rest = yaml.safe_load_all((ROOT / "deploy/kubernetes/demo.yaml").read_text())
    pods = [each["spec"]["template"]["spec"] for each in rest if each["kind"] == "StatefulSet"]
    served = []
    for pod in pods:
        (container,), port = pod["containers"], free_port()
        items = pod["volumes"][0]["configMap"]["items"]
        files = {item["path"]: config_map["data"][item["key"]] for item in items}
        image.mount(container["volumeMounts"][0]["mountPath"], files)
        variables = {each["name"]: each["value"] for each in container["env"]}
        with image.container(container["args"], port, variables), Client(port) as client:
            health = image.run(container["livenessProbe"]["exec"]["command"], port, variables)
            assert health.returncode == 0, health.stderr
            assert client.get(f"PHR:{variables['IOC_NAME']}:HEARTBEAT") > 0
            served += [link for link in LINKS if link in health.stdout]
    assert served == LINKS


@pytest.mark.parametrize("source", ["wheel", "git URL"])
def test_installed_outside_the_checkout_it_serves_the_demo(image, tmp_path, source):
    if source == "wheel":
        (package,) = image.stages["build"].glob("src/dist/*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    venv = tmp_path / "venv"
    image.lend_dependencies(venv)
    image.shell(shlex.join(["pip", "--python", str(venv), "install", str(package)]))
    with RunningIoc(tmp_path, "--speed", 20, prefix="PHR:", command=venv / "bin/phaseref") as ioc:
        for link in LINKS:
            ioc.wait_for(f"{link}:State", "Locked")
        assert ioc.stop() == 0


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_unit(image, tmp_path):
    text = (ROOT / "deploy/phaseref@.service").read_text()
    unit = tmp_path / "phaseref@ioc.service"
    unit.write_text(text.replace("/opt/phaseref/", f"{image.root}/opt/phaseref/"))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0, verified.stderr
    assert unit.name not in verified.stderr  # an unknown key is only a warning
