"""docs/instruments.md says what the code does."""

import re
from pathlib import Path

import yaml

from drivers.roles import Role
from drivers.visa import RoleSettings, settings_model
from drivers.visa.registry import BUILT_IN, driver_class
from drivers.visa.settings import VisaSettings
from ioc.config import load_config

MANUAL = (Path(__file__).parents[3] / "docs/instruments.md").read_text(encoding="utf-8")
SAMPLES = re.findall(r"```yaml\n(.*?)```", MANUAL, re.S)


def test_the_table_has_every_driver_with_its_roles_and_settings():
    rows = re.findall(r"^\| `([a-z0-9-]+)` \|(.*?)\|.*?\|(.*?)\|.*\|$", MANUAL, re.M)
    assert [name for name, _, _ in rows] == list(BUILT_IN)
    for name, roles, keys in rows:
        driver = driver_class(name)
        listed = {role for role in Role if re.search(rf"(^|,| a) {role}( $|,)", roles)}
        assert driver.roles == (set(Role) - listed if roles.startswith(" any") else listed)
        fields = driver.settings_model.model_fields
        own = set(fields) - set(VisaSettings.model_fields)
        assert set(re.findall(r"`(\w+)`", keys)) - {"resource"} == own
        assert all(field.description for field in fields.values())


def test_every_sample_is_valid(tmp_path):
    (tmp_path / "site.yaml").write_text(f'prefix: "LAB:"\n{SAMPLES[0]}', encoding="utf-8")
    assert list(load_config(tmp_path / "site.yaml").links) == ["L1"]
    for sample in map(yaml.safe_load, SAMPLES[1:]):
        for entry in sample.pop("instruments", {}).values():
            settings_model(entry["driver"]).model_validate(entry)
        for entry in sample.values():
            RoleSettings.model_validate(entry)
