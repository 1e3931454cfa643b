import json
import socket
import urllib.request

import pytest

from ioc.export.archiving import samplings
from tests.export.appliance import MockAppliance
from tests.support.ioc import ONE_LINK, write_config

ERROR = "LAB:L1:Error"


@pytest.fixture
def appliance(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with MockAppliance() as mock:
        yield mock


@pytest.fixture
def archive(cli, appliance, tmp_path):
    def run(*options, config=None, url=appliance.url):
        return cli("archive", config or write_config(tmp_path), "--url", url, *options)

    return run


def test_the_demo_is_registered_as_its_tags_say(cli, appliance, demo, monkeypatch):
    monkeypatch.delenv("IOC_NAME", raising=False)
    monkeypatch.setattr("ioc.export.appliance.BATCH", 200)
    result = cli("archive", "--url", appliance.url)
    wanted = samplings(demo)
    assert (result.exit_code, result.stdout) == (0, f"{len(wanted)} PVs: {len(wanted)} submitted\n")
    assert appliance.calls.count("archivePV") > 1
    assert appliance.pvs.keys() == wanted.keys()
    assert appliance.pvs["PHR:KEKB:State"].items() >= {"method": "MONITOR", "period": 0.1}.items()
    assert appliance.pvs["PHR:IOC:HEARTBEAT"].items() >= {"method": "SCAN", "period": 600}.items()
    assert "PHR:KEKB:Calibrate" not in appliance.pvs


def test_the_exported_request_can_be_posted_as_it_is(cli, appliance, tmp_path):
    cli("export", write_config(tmp_path), "--out", tmp_path / "out")
    body = (tmp_path / "out/archive.json").read_bytes()
    url, headers = f"{appliance.url}/mgmt/bpl/archivePV", {"Content-Type": "application/json"}
    urllib.request.build_opener().open(urllib.request.Request(url, body, headers)).close()
    assert list(appliance.pvs) == [entry["pv"] for entry in json.loads(body)]


def test_asking_for_channel_access_renames_nothing(archive, appliance):
    archive()
    appliance.finish_sampling()
    names = set(appliance.pvs)
    del appliance.pvs[ERROR]
    assert archive("--ca").stdout.endswith(f"1 submitted, {len(names) - 1} already archived\n")
    assert (appliance.pvs.keys(), appliance.by_ca) == (names, {ERROR})


def test_a_repeat_changes_nothing(archive, appliance, amended):
    config = amended('record("*", "$(P)Error") { info(archive, " Scan  0.1 ") }')
    archive(config=config)
    appliance.calls.clear()
    assert "still starting" in archive(config=config).stdout
    appliance.finish_sampling()
    count = len(appliance.pvs)
    assert archive(config=config).stdout == f"{count} PVs: {count} already archived\n"
    assert set(appliance.calls) == {"getPVStatus"}


def test_changed_sampling_is_updated_but_not_in_a_dry_run(archive, appliance, site):
    text = ONE_LINK.replace("LAB:", "SR+<1>{RF};")
    name = "SR+<1>{RF};L1:Mode"
    assert f"{name}: to submit: monitor 1" in archive("--dry-run", config=site(text=text)).stdout
    assert appliance.pvs == {}
    archive(config=site(text=text))
    appliance.finish_sampling()

    config = site(lambda _, template: template.replace('"monitor 1"', '"scan 5"'), text)
    assert (
        f"{name}: to change: from monitor 1 to scan 5" in archive("--dry-run", config=config).stdout
    )
    assert appliance.pvs[name]["method"] == "MONITOR"
    assert archive(config=config).exit_code == 0
    assert appliance.pvs[name] == {"status": "Being archived", "method": "SCAN", "period": 5}


def test_paused_and_disconnected_pvs_are_told_of_and_left(archive, appliance):
    archive()
    appliance.finish_sampling()
    appliance.pvs[ERROR].update(status="Paused", period=7)
    appliance.pvs["LAB:L1:State"]["connected"] = "false"
    result = archive()
    assert result.exit_code == 0
    assert "1 archived but disconnected, 1 paused" in result.stdout
    assert appliance.pvs[ERROR]["period"] == 7


def test_one_refused_pv_fails_the_command_but_not_the_others(archive, appliance):
    appliance.refuses.add(ERROR)
    result = archive()
    assert result.exit_code == 1
    assert result.stderr == f"{ERROR}: failed: the appliance says: Exception occured\n"
    assert "LAB:L1:State" in appliance.pvs


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"status": "Appliance Down"}, "its status is: Appliance Down"),
        ({"status": "Being archived", "method": "SCAN", "period": 9}, "Unable to change"),
    ],
)
def test_a_pv_that_cannot_be_put_right_fails(archive, appliance, state, cause):
    appliance.pvs[ERROR] = state
    appliance.refuses.add(ERROR)
    result = archive()
    assert result.exit_code == 1
    assert cause in result.stderr


def test_an_acceptance_is_not_taken_on_trust(archive, appliance):
    appliance.rewrite["archivePV"] = lambda right: appliance.pvs.pop(ERROR) and right
    result = archive()
    assert result.exit_code == 1
    assert "accepted, but now: Not being archived" in result.stderr


@pytest.mark.parametrize(
    ("rewrite", "cause"),
    [
        (lambda right: right[:3], "the reply leaves out"),
        (lambda right: [*right, right[0]], "entries for"),
        (lambda right: {"status": "ok"}, "not a list of statuses"),
        (lambda right: [{"pvName": ["x"], "status": "x"}], "not a list of statuses"),
        (lambda right: (200, json.dumps(right).encode()[:-1] + b",]", {}), "is not JSON"),
        (lambda right: (200, b"<html>\x1b[2JSign in", {}), "is not JSON: <html> [2JSign in"),
        (lambda right: (200, b"", {}), "is not JSON: (empty)"),
        (lambda right: (200, b"[{", {"Content-Length": 900}), "cut short"),
        (lambda right: (500, b"", {}), "HTTP 500"),
        (lambda right: (302, b"", {"Location": "/login"}), "it points to /login"),
    ],
)
def test_an_odd_reply_fails_clearly_and_a_repeat_recovers(archive, appliance, rewrite, cause):
    appliance.rewrite["archivePV"] = rewrite
    result = archive()
    assert result.exit_code == 1
    assert cause in result.stderr
    assert "safe to run this again" in result.stderr
    appliance.rewrite.clear()
    assert archive().exit_code == 0


@pytest.mark.parametrize("path", ["/", "/mgmt", "/mgmt/bpl/", "/mgmt/ui/index.html#top"])
def test_any_of_the_appliances_addresses_will_do(archive, appliance, path):
    assert archive("--dry-run", url=appliance.url + path).exit_code == 0


def test_a_wrong_page_a_silent_server_and_a_closed_port_are_told_apart(archive, appliance):
    assert "management address?" in archive(url=f"{appliance.url}/retrieval").stderr
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        assert "Connection refused" in archive(url=url).stderr
        silent.listen()
        assert "no answer within 0.1 s" in archive("--timeout", 0.1, url=url).stderr


@pytest.mark.parametrize(
    "form", ["{}", "ftp://{}", "http://{}x", "http://me:pw@{}", "http://{}/a b"]
)
def test_a_bad_address_is_bad_input(archive, appliance, form):
    result = archive(url=form.format(appliance.url.removeprefix("http://")))
    assert (result.exit_code, result.stderr[:6], appliance.calls) == (2, "--url:", [])
