"""The manifest's generator, and its output against the schemas of Kubernetes."""

import runpy

import kubernetes_validate
import pytest
import yaml
from typer.testing import CliRunner

from ioc.package_data import DEMO
from tests.support.bench import BENCH
from tests.support.image import last
from tests.support.ioc import ONE_LINK, ROOT, write_config

MANIFEST = ROOT / "deploy/kubernetes/demo.yaml"
GROUPS = ["North=KEKB,XFEL", "South=AWAKE,FAIR"]
OLDEST_KUBERNETES = "1.29"  # the first with ReadWriteOncePod as a stable feature
NAMED = "ioc_name: ${IOC_NAME:-IOC}\n" + ONE_LINK


@pytest.fixture(scope="module")
def generate():
    app = runpy.run_path(str(MANIFEST.with_name("generate.py")))["app"]

    def run(config, *groups):
        return CliRunner().invoke(app, [str(config), *groups, "--image", "phaseref:0.1.0"])

    return run


def test_the_demos_manifest_is_current(generate):
    assert generate(DEMO, *GROUPS).stdout == MANIFEST.read_text(), "see docs/deployment.md"


def test_the_strict_schemas_accept_it_but_not_a_misspelt_key():
    for document in yaml.safe_load_all(MANIFEST.read_text()):
        kubernetes_validate.validate(document, OLDEST_KUBERNETES, strict=True)
    document["spec"]["template"]["spec"]["hostnetwork"] = True
    with pytest.raises(kubernetes_validate.ValidationError, match="hostnetwork"):
        kubernetes_validate.validate(document, OLDEST_KUBERNETES, strict=True)


def test_no_group_can_ever_have_two_pods():
    _, *documents = yaml.safe_load_all(MANIFEST.read_text())
    assert len({(each["kind"], each["metadata"]["name"]) for each in documents}) == 2 * len(GROUPS)
    for claim, workload in zip(documents[::2], documents[1::2], strict=True):
        assert claim["spec"]["accessModes"] == ["ReadWriteOncePod"]
        assert (workload["kind"], workload["spec"]["replicas"]) == ("StatefulSet", 1)
        pod = workload["spec"]["template"]
        selector = workload["spec"]["selector"]["matchLabels"]
        assert selector.items() <= pod["metadata"]["labels"].items()
        (container,) = pod["spec"]["containers"]
        volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
        mounted = {each["mountPath"]: volumes[each["name"]] for each in container["volumeMounts"]}
        state = mounted[last("VOLUME")]["persistentVolumeClaim"]
        assert state["claimName"] == claim["metadata"]["name"]


@pytest.mark.parametrize(
    ("config", "groups", "message"),
    [
        (DEMO, ["A=KEKB,XFEL", "B=XFEL,AWAKE,FAIR"], "A and B both have the link XFEL"),
        (BENCH, GROUPS, "North and South both have the instrument temperatures"),
        (DEMO, ["A=KEKB,XFEL", "a=AWAKE,FAIR"], "A and a both have the name a"),
        (DEMO, ["A=KEKB"], "no group has XFEL, AWAKE, FAIR"),
        (DEMO, ["A=KEK"], "has no link 'KEK'"),
        (DEMO, ["KEKB"], "write a group like"),
        (DEMO, ["XFEL=KEKB", "B=XFEL,AWAKE,FAIR"], "XFEL"),
        (ROOT / "absent.yaml", GROUPS, "absent.yaml"),
    ],
)
def test_groups_that_would_clash_or_make_no_sense_are_refused(generate, config, groups, message):
    result = generate(config, *groups)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ONE_LINK, "write ioc_name: ${IOC_NAME:-IOC}"),
        (NAMED.replace("LAB:", "${SITE}"), "SITE"),
        (f"{NAMED}access_file: {ROOT}/config/example.acf\n", "a pod sees only what is in"),
    ],
)
def test_a_file_that_would_not_work_in_a_pod_is_refused(
    generate, tmp_path, monkeypatch, text, message
):
    monkeypatch.setenv("SITE", "LAB:")
    result = generate(write_config(tmp_path, text), "A=L1")
    assert result.exit_code == 2
    assert message in result.stderr


def test_access_rules_and_templates_go_along_as_text(generate, tmp_path):
    files = {
        "site.yaml": f"{NAMED}access_file: rules.acf\ntemplates: my db\n# $name \t°\n",
        "rules.acf": (ROOT / "config/example.acf").read_text(),
        "my db/link.template": (ROOT / "db/link.template").read_text(),
        "my db/own.db": 'record(ao, "$(P)FibreLength") {}\n',
    }
    (tmp_path / "my db").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    config_map, _, workload = yaml.safe_load_all(generate(tmp_path / "site.yaml", "No=L1").stdout)
    pod = workload["spec"]["template"]["spec"]
    items = pod["volumes"][0]["configMap"]["items"]
    assert {item["path"]: config_map["data"][item["key"]] for item in items} == files
    assert pod["containers"][0]["env"] == [{"name": "IOC_NAME", "value": "No"}]
