"""Named sensors, model files and recordings, as a site configures and keeps them."""

import asyncio
import json
import re
import threading

import pytest

from ioc.app.assembly import Ioc
from ioc.app.feedforward import commissionings
from ioc.app.state.folder import StateFolder
from ioc.app.state.keeper import Keeper
from ioc.config import ConfigError
from ioc.export.catalogue import Catalogue
from ioc.export.panels.link_pages import link_pages
from ioc.export.panels.widgets import Live
from ioc.links import KINDS
from tests.support.ioc import write_config

TERMS = {"terms": [{"lag_s": 650, "weight": -2.5, "centre": 24}]}
MODEL = {"format": 1, "inputs": {"temp_degc": TERMS}, "limit_ps": 100}
SLOW = "kind: wdm, rate_hz: 0.02, sensor_period_s: 30"


def load(folder, keys):
    text = f'prefix: "LAB:"\nlinks:\n  L1: {{backend: sim, {keys}}}\n'
    return Ioc.load(write_config(folder, text))


@pytest.mark.parametrize("kind", KINDS)
def test_named_sensors_are_served_archived_and_on_a_panel(tmp_path, kind):
    sensors = "sensors: {Rack: Thermometer, duct: hygrometer, Air: barometer}"
    ioc = load(tmp_path, f"kind: {kind}, {sensors}" + ", branches: 1" * (kind == "star"))
    (link,) = Catalogue(ioc).links
    pvs = {pv.name: pv for pv in link.group}
    widgets = [each for page in link_pages(link).values() for each in page.widgets]
    shown = {each.pv for each in widgets if isinstance(each, Live)}
    simulation = ioc.units["L1"].simulation
    simulation.start()
    simulation.clock.run_for(1)
    simulation.clock.close()
    for name, unit, about in (("Rack", "degC", 24), ("duct", "%", 45), ("Air", "hPa", 1013)):
        pv = pvs[f"LAB:L1:Sensor:{name}"]
        assert (pv.field("EGU"), pv.record.value) == (unit, pytest.approx(about, abs=20))
        assert pv.sampling and pv.name in shown
    own = [name for name in pvs if "FF:" in name and not re.search("Rack|duct|Air", name)]
    assert max(len(name[name.index("FF:") :]) for name in own) == len("FF:Coefficient")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("kind: wdm, sensors: {A: termometer}", "sensors.A: .*thermometer"),
        ("kind: wdm, sensors: {a b: barometer}", "sensors.a b: a sensor's name is a letter"),
        ("kind: wdm, sensors: {meter: barometer}", "sensors.meter: is a role of this kind"),
        ("kind: wdm, sensors: {Temp: thermometer}", "sensors.Temp: .* own inputs"),
        ("kind: wdm, sim: {places: {Rack: near}}", "sim.places.Rack: "),
        ("kind: star, branches: 1, sensors: {B02_A: barometer}", "there is no branch B02"),
        ("kind: star, branches: 1, sensors: {B01_A: barometer, A: barometer}", "already has"),
        ("kind: wdm, feedforward_model: none.json", "feedforward_model: .*none.json"),
        ("kind: wdm, feedforward_model: site.yaml", "site.yaml:1: .*phaseref fit --out"),
        ("kind: wdm, feedforward_model: other.json", "needs the input Rack, but there is only"),
        ("kind: wdm, feedforward_model: {B01: model.json}", "needs text"),
        ("kind: wdm, method: published, feedforward_model: model.json", "has no feed-forward"),
        ("kind: delayline, method: published, feedforward_model: model.json", "has lags"),
        ("kind: star, branches: 1, feedforward_model: {B02: model.json}", "no such branch"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, keys, message):
    (tmp_path / "model.json").write_text(json.dumps(MODEL))
    (tmp_path / "other.json").write_text(json.dumps(MODEL | {"inputs": {"Rack": TERMS}}))
    with pytest.raises(ConfigError, match=f"site.yaml:3: links.L1.*{message}") as raised:
        load(tmp_path, keys)
    assert len(raised.value.faults) == 1


def test_a_model_file_is_offered_to_its_branch(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(MODEL), encoding="utf-8-sig")
    pvs = load(tmp_path, "kind: star, branches: 2, feedforward_model: {B02: model.json}").database
    assert [pvs[f"LAB:L1:{name}:FF:Stage"].value for name in ("B01", "B02")] == [0, 2]
    assert pvs["LAB:L1:B02:FF:Temp:Coef"].value == -2.5


def session(folder, work):
    """Start an IOC from the state folder, await `work` on its link, and stop it."""

    async def run():
        ioc, state = load(folder, SLOW), StateFolder(folder / "state")
        keeper, simulation = Keeper(ioc, state), ioc.units["L1"].simulation
        simulation.start()
        result = await work(simulation)
        await keeper.finish()
        simulation.clock.close()
        state.close()
        return result

    return asyncio.run(run())


async def record(simulation):
    simulation.signals["ff.record"].put()
    simulation.clock.run_for(4 * 3600)
    return simulation.signals["ff.samples"].value


async def look(simulation):
    return [simulation.signals[f"ff.{name}"].value for name in ("stage", "samples", "message")]


def test_a_recording_survives_a_restart_in_a_file_of_its_own_and_is_fitted_off_the_loop(tmp_path):
    async def fit_and_discard(simulation):
        signals, end, threads = simulation.signals, commissionings(simulation.link)[""], []
        worker = end.worker
        end.worker = lambda job, done: worker(
            lambda: threads.append(threading.current_thread()) or job(), done
        )
        await asyncio.wrap_future(signals["ff.fit"].put())
        assert (signals["ff.stage"].value, len(threads)) == ("Fitted", 1)
        assert threads != [threading.current_thread()]
        signals["ff.discard"].put()

    samples = session(tmp_path, record)
    assert session(tmp_path, look) == ["Recording", samples, ""]
    (rows,) = (tmp_path / "state").glob("recording*")
    assert (tmp_path / "state/state.json").stat().st_size < rows.stat().st_size / 3
    session(tmp_path, fit_and_discard)
    assert not rows.exists()


@pytest.mark.parametrize("damage", ["{", '{"id": "another", "rows": {}}'])
def test_a_damaged_recording_costs_nothing_else(tmp_path, damage):
    session(tmp_path, record)
    next((tmp_path / "state").glob("recording*")).write_text(damage)
    stage, samples, message = session(tmp_path, look)
    assert (stage, samples, "starts afresh" in message) == ("Recording", 0, True)
