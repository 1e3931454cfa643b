"""The configurations in config/ that name instruments."""

import itertools
import re

import pytest
import yaml

from drivers.emulators.catalogue import MODELS
from tests.support.bench import BENCH, LAB, RunningEmulator, free_hundred, write_yaml
from tests.support.ioc import ROOT, phaseref

KINDS = ["wdm", "interferometer", "delayline", "star"]


def load(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def test_the_benches_use_every_driver_that_has_an_emulator():
    entries = [each for path in (BENCH, LAB) for each in load(path)["instruments"].values()]
    assert {each["driver"] for each in entries} == set(MODELS)


def test_the_bench_is_valid_as_it_is_shipped():
    result = phaseref("check", BENCH)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("kind", KINDS)
def test_an_example_is_valid_and_names_no_real_host(kind):
    path = ROOT / f"config/{kind}.yaml"
    result = phaseref("check", path)
    assert (result.returncode, result.stderr) == (0, "")
    assert f"L1: {kind}," in result.stdout
    for instrument in load(path)["instruments"].values():
        assert re.search(r"\.example(:|$)", instrument["resource"])


@pytest.mark.parametrize("kind", KINDS)
def test_an_example_can_be_emulated_on_loopback(kind, tmp_path):
    config, ports = load(ROOT / f"config/{kind}.yaml"), itertools.count(100 * int(free_hundred()))
    on_visa = [each for each in config["instruments"].values() if each["driver"] != "epics-pv"]
    for instrument in on_visa:
        instrument["resource"] = f"TCPIP0::127.0.0.1::{next(ports)}::SOCKET"
    with RunningEmulator(tmp_path, write_yaml(tmp_path / "site.yaml", config)) as emulator:
        assert f"Emulating {len(on_visa)} instruments" in emulator.log
        for note in re.findall("Not emulated: (.*)", emulator.log):
            assert "another IOC" in note or "beam_gate" in note
