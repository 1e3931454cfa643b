import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from drivers.visa import driver_names
from ioc.config.schema import generated_files, json_schema

ROOT = Path(__file__).parents[2]
EXAMPLES = re.findall(
    r"```yaml\n(prefix.*?)```", (ROOT / "docs/configuration.md").read_text("utf-8"), re.DOTALL
)


@pytest.fixture(scope="module")
def editor():
    schema = json_schema()
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_schema_and_tables_of_keys_are_current():
    stale = [p.name for p, text in generated_files(ROOT).items() if p.read_text("utf-8") != text]
    assert not stale, "run: python -m ioc.config.schema"


def test_an_installed_plug_in_stays_out_of_the_generated_files(tmp_path, monkeypatch):
    without = generated_files(ROOT)
    info = tmp_path / "acme-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n")
    target = "drivers.visa.models.rs_nrp:RsNrp"
    (info / "entry_points.txt").write_text(f"[phaseref.drivers]\nacme-p1 = {target}")
    monkeypatch.syspath_prepend(tmp_path)
    assert "acme-p1" in driver_names()
    assert generated_files(ROOT) == without


def test_the_manuals_examples_load(load, editor):
    assert len(EXAMPLES) == 3
    for example in EXAMPLES:
        assert load(example).links
        editor.validate(yaml.safe_load(example))


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.name)
def test_shipped_files_pass_the_schema(editor, path):
    editor.validate(yaml.safe_load(path.read_text("utf-8")))


@pytest.mark.parametrize(
    ("keys", "valid"),
    [
        ('mode: Off, frequency_hz: 1e9, method: PUBLISHED, rate_hz: "${RATE}"', True),
        ("rate: 5", False),
        ("rate_hz: -1", False),
        ("mode: fast", False),
        ("sim: {zzz: 1}", False),
        ("roles: {meter: {instrumnt: a}}", False),
    ],
)
def test_the_schema_judges_a_link_as_the_loader_does(editor, keys, valid):
    text = f"prefix: P\nlinks:\n  L1: {{kind: WDM, backend: sim, {keys}}}"
    assert editor.is_valid(yaml.safe_load(text)) == valid
