"""An import replaces the whole tree of its name, so all the IOCs must be in one."""

import json
from xml.etree import ElementTree

import pytest

from tests.support.ioc import ONE_LINK, write_config

SHARED = ONE_LINK + "  L2: {kind: wdm, backend: sim}\nioc_name: ${IOC_NAME:-IOC}\n"


def components(out):
    """Each one's PVs, having checked that their panel shows the same link or IOC."""
    found = {}
    for component in ElementTree.parse(out / "alarms.xml").getroot():
        assert component.get("name") not in found  # the alarm server would refuse the file
        found[component.get("name")] = [pv.get("name") for pv in component]
        page = out / "phoebus" / component.findtext("pv/display/details").rpartition("/")[2]
        assert component[0].get("name").rpartition(":")[0] in page.read_text()
    return found


def test_two_files_give_one_tree_and_one_overview_though_their_names_clash(cli, tmp_path):
    other, out = tmp_path / "other.yaml", tmp_path / "out"
    other.write_text(ONE_LINK.replace("LAB", "RF") + "ioc_name: Hall\n")
    config = write_config(tmp_path, ONE_LINK + "  Hall: {kind: wdm, backend: sim}\n")
    assert cli("export", config, other, "--out", out).exit_code == 0
    tree = components(out)
    assert list(tree) == ["LAB:L1", "LAB:Hall", "IOC", "RF:L1", "RF:Hall"]
    assert "ca://RF:L1:LockAlarm" in tree["RF:L1"]
    archived = [entry["pv"] for entry in json.loads((out / "archive.json").read_text())]
    for name in ("LAB:L1:State", "RF:L1:State"):
        assert name in archived
        for file in ("phoebus/overview.bob", "pydm/overview.ui", "records.db"):
            assert name in (out / file).read_text()


def test_the_iocs_of_one_file_are_named_as_for_kubernetes(cli, tmp_path):
    groups = ("--ioc", "North=L1", "--ioc", "South=L2")
    assert cli("export", write_config(tmp_path, SHARED), *groups, "--out", tmp_path).exit_code == 0
    tree = components(tmp_path)
    assert list(tree) == ["L1", "North", "L2", "South"]
    assert "ca://LAB:South:HEARTBEAT" in tree["South"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("shared.yaml site.yaml", "shared.yaml and site.yaml both serve LAB:L1:"),
        ("shared.yaml --ioc A=L1 --ioc B=L1,L2", "--ioc A=L1 and --ioc B=L1,L2 both serve"),
        ("shared.yaml --ioc A=L3", "has no link 'L3'"),
        ("shared.yaml --ioc A", "write it like North="),
        ("shared.yaml --ioc A=L1 --links L1", "--links: leave it out"),
        ("shared.yaml site.yaml --links L1", "--links: it divides one configuration"),
        ("site.yaml --ioc North=L1", "write ioc_name: ${IOC_NAME:-IOC}"),
    ],
)
def test_iocs_that_do_not_fit_together_are_refused(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("IOC_NAME", raising=False)
    write_config(tmp_path)
    (tmp_path / "shared.yaml").write_text(SHARED)
    result = cli("export", *arguments.split(), "--out", "out")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out").exists()
