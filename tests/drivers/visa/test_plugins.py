"""Drivers from other packages."""

import re
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from pydantic import ValidationError

from drivers.emulators import TcpServer
from drivers.emulators.scpi import ScpiEmulator
from drivers.roles import Failure, Role
from drivers.visa import driver_names, instrument, settings_model
from drivers.visa.plugin import Driver, Input, InstrumentSettings
from tests.support.emulated import in_event_loop
from tests.support.racks import eventually, failure_of, one_device

MANUAL = Path(__file__).parents[3] / "docs/instruments.md"


@in_event_loop
async def test_the_manuals_package_installs_and_fills_a_role(tmp_path, monkeypatch):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    for name, text in re.findall(
        r"```(?:python|toml)\n# (\S+)\n(.*?)```", MANUAL.read_text(), re.S
    ):
        (source / name).write_text(text)
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, source]
    subprocess.run(install, check=True)
    assert "acme-h10" not in driver_names()
    monkeypatch.syspath_prepend(site)
    assert "acme-h10" in driver_names()

    acme = ScpiEmulator("Acme,H10,7,1.0")
    acme.on("MEASure:HUMidity?", lambda probe: f"4{probe}.5")
    settings = {"read_s": "0.3"}
    async with one_device(TcpServer(acme), "acme-h10", Role.HYGROMETER, settings, channel=2) as (
        hygrometer,
        _,
    ):
        assert (await hygrometer.read(), hygrometer.spec.read_s) == (42.5, 0.3)


@pytest.mark.parametrize(
    ("target", "cause"),
    [("no_such_module:X", "ModuleNotFoundError"), ("json:JSONDecoder", "not a Driver")],
)
def test_a_broken_plug_in_says_why_and_harms_no_other(tmp_path, monkeypatch, target, cause):
    info = tmp_path / "shoddy-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shoddy\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[phaseref.drivers]\nbad = {target}\nrs-znb = {target}")
    monkeypatch.syspath_prepend(tmp_path)
    assert all(settings_model(name).model_json_schema() for name in driver_names())
    assert "points" in settings_model("rs-znb").model_fields
    with pytest.raises(ValidationError, match=f"bad of the package shoddy .*{cause}"):
        settings_model("bad").model_validate({"driver": "bad", "gain": "1"})
    with pytest.raises(KeyError):
        settings_model("worse")


class Bare(Driver):
    def channel(self, use):
        return Input("", lambda: 1.0)

    def identify(self):
        return "bare"


@in_event_loop
async def test_a_driver_that_blocks_or_crashes_fails_only_its_operation(monkeypatch):
    monkeypatch.setattr(instrument, "GRACE_S", 0.1)
    settings = InstrumentSettings(driver="bare", resource="", timeout_s=0.1)
    owner, release, calls = instrument.Instrument("box", Bare(settings)), threading.Event(), []
    await eventually(owner.identify)
    try:
        assert (await failure_of(owner.call(release.wait))).failure is Failure.TIMEOUT
        await failure_of(owner.call(lambda: calls.append("queued behind the stuck call")))
    finally:
        release.set()
    assert await eventually(lambda: owner.call(lambda: 7)) == 7
    assert not calls
    assert "ZeroDivisionError" in str(await failure_of(owner.call(lambda: 1 / 0, work_s=30)))
    await owner.close()
