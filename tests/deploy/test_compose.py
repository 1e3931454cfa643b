"""The compose files against their schema, and against what the schema cannot know."""

import re
import runpy
import subprocess
import sys
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pytest
import typer.main
import yaml

from ioc.app.network import loopback_defaults
from ioc.app.serving import UNDO_S
from ioc.cli import app
from ioc.config import load_config
from ioc.config.address import parse_address
from ioc.epics.ca.network import read_network
from ioc.package_data import DEMO
from tests.support.image import last, variables
from tests.support.ioc import ROOT

FILES = ["docker-compose.yml", "deploy/compose.host.yml"]
COMPOSE = {name: yaml.safe_load((ROOT / name).read_text()) for name in FILES}
SERVICES = COMPOSE["docker-compose.yml"]["services"]
each_service = pytest.mark.parametrize(
    ("file", "name"), [(file, name) for file in FILES for name in COMPOSE[file]["services"]]
)


def mounts(service):
    """Return the source of each volume, by its place in the container."""
    pairs = [
        each.split(":")[:2] if isinstance(each, str) else (each["source"], each["target"])
        for each in service.get("volumes", [])
    ]
    return {target: source for source, target in pairs}


def test_the_schema_accepts_them_but_not_a_misspelt_key(tmp_path):
    broken = tmp_path / "broken.yml"
    broken.write_text((ROOT / FILES[0]).read_text().replace("read_only:", "readonly:"))
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    checked = subprocess.run([*command, *FILES, broken], cwd=ROOT, capture_output=True, text=True)
    assert set(re.findall(r"(\S+)::\$", checked.stdout)) == {str(broken)}, checked.stdout


@each_service
def test_all_that_a_service_names_exists(file, name):
    compose, folder = COMPOSE[file], (ROOT / file).parent
    service = compose["services"][name]
    for other in service.get("depends_on", []):
        assert compose["services"][other].get("profiles") in (None, service.get("profiles"))
    assert set(service.get("networks", [])) <= {"default", *compose.get("networks", [])}
    for source in mounts(service).values():
        if not source.startswith("$"):
            assert source in compose["volumes"] or (folder / source).is_file()
    if "build" in service:
        assert (folder / service["build"] / "Dockerfile").is_file()


@each_service
def test_ports_are_published_to_loopback_and_only_from_a_network_of_its_own(file, name):
    service = COMPOSE[file]["services"][name]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    if "network_mode" in service:
        assert not {"ports", "networks"} & service.keys()


def test_our_containers_are_confined_and_each_ioc_has_a_volume_of_its_own():
    services = [each for compose in COMPOSE.values() for each in compose["services"].values()]
    ours = [service for service in services if "build" in service]
    for service in ours:
        assert service["read_only"] is True
        assert service["cap_drop"] == ["ALL"]
        assert float(service["stop_grace_period"].removesuffix("s")) > UNDO_S + 5
    iocs = [service for service in ours if service.get("command", ["run"])[0] == "run"]
    assert len({mounts(service)[last("VOLUME")] for service in iocs}) == len(iocs) == 3


@pytest.mark.parametrize(("name", "publisher"), [("ioc", "ioc"), ("bench-ioc", "emulator")])
def test_an_ioc_listens_where_its_ports_are_published(name, publisher):
    service = SERVICES[name]
    environ = variables() | service.get("environment", {})
    network = read_network(environ | loopback_defaults(load_config(DEMO), environ))
    assert network.interfaces == ("0.0.0.0",)
    assert service.get("network_mode", f"service:{name}") == f"service:{publisher}"
    ports = [(network.port, "tcp"), (network.port, "udp")]
    if name == "ioc":
        web = parse_address(environ["PHASEREF_WEB"])
        assert web.host == "0.0.0.0"
        ports.append((web.port, "tcp"))
    assert SERVICES[publisher]["ports"] == [f"127.0.0.1:{n}:{n}/{kind}" for n, kind in ports]


def test_the_archiver_can_reach_the_demo_and_its_database_but_not_the_bench():
    def meet(*names):
        first, second = (set(SERVICES[name].get("networks", ["default"])) for name in names)
        return bool(first & second)

    assert all(meet("archiver", name) for name in ("ioc", "mariadb", "register"))
    assert not meet("archiver", "emulator")


def test_registration_and_retrieval_use_the_appliances_own_ports():
    name, *arguments = SERVICES["register"]["command"]
    options = typer.main.get_command(app).commands[name].make_context(name, arguments).params
    (config,) = options["configs"]
    assert str(config) in last("CMD")
    url = urlsplit(options["url"])
    (published,) = SERVICES[url.hostname]["ports"]
    outside, _, inside = published.rpartition(":")
    (appliance,) = ElementTree.parse(ROOT / "deploy/archiver/appliances.xml").getroot()
    assert urlsplit(appliance.findtext("data_retrieval_url")).netloc == outside
    parts = ("mgmt", "engine", "etl", "retrieval")
    ports = {urlsplit(appliance.findtext(f"{part}_url")).port for part in parts}
    assert ports == {url.port} == {int(inside)}


@pytest.mark.parametrize("pv", [{"RTYP": "ao"}, {"RTYP": "mbbi"}, {}])
def test_the_policy_has_the_types_that_the_appliance_casts_it_to(pv):
    script = runpy.run_path(str(ROOT / "deploy/archiver/policies.py"))
    policy = script["determinePolicy"](pv)
    assert type(policy["samplingPeriod"]) is float
    assert type(policy["dataStores"]) is type(policy["archiveFields"]) is list
    assert policy["policyName"] in script["getPolicyList"]()
    assert set(policy["archiveFields"]) <= set(script["getFieldsArchivedAsPartOfStream"]())
    assert bool(policy["archiveFields"]) == (pv.get("RTYP") == "ao")
