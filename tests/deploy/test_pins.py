"""The image's pins against pyproject.toml. `sh deploy/renew-pins.sh` mends a failure here."""

import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.image import context, instructions
from tests.support.ioc import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
IN_IMAGE = (
    PYPROJECT["project"]["dependencies"] + PYPROJECT["project"]["optional-dependencies"]["pva"]
)


def read_pins(name):
    lines = (ROOT / "deploy" / name).read_text().splitlines()
    pins = [line.partition("#")[0].strip() for line in lines]
    return dict(pin.split("==") for pin in pins if pin)


@pytest.mark.parametrize(
    ("name", "requirements"),
    [
        ("requirements.txt", IN_IMAGE),
        ("build-requirements.txt", PYPROJECT["build-system"]["requires"]),
    ],
)
def test_every_requirement_is_pinned_to_a_version_that_it_allows(name, requirements):
    pins = read_pins(name)
    for requirement in map(Requirement, requirements):
        version = pins.get(canonicalize_name(requirement.name))
        assert version and version in requirement.specifier, f"{requirement}: renew the pins"


def test_no_pin_is_left_of_a_requirement_that_has_gone():
    lines = (ROOT / "deploy/requirements.txt").read_text().splitlines()
    direct = {line.partition("==")[0] for line in lines if "pyproject.toml" in line}
    required = map(Requirement, IN_IMAGE)
    assert direct == {canonicalize_name(each.name) for each in required}


def test_both_stages_have_one_python_which_the_project_allows():
    (base,) = {value.split()[0] for name, value in instructions() if name == "FROM"}
    version = base.removeprefix("python:").partition("-")[0]
    assert version in Requirement(f"python{PYPROJECT['project']['requires-python']}").specifier


def test_the_build_sees_every_package_of_the_wheel():
    packages = PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert set(packages) <= set(context())
