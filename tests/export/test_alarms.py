"""The alarm server cannot run here, so its filters are evaluated on the records of a live link."""

import re
from xml.etree import ElementTree

import pytest

from drivers.sim import Fault
from ioc.app.assembly import Ioc
from ioc.export.alarms import alarm_tree
from ioc.export.catalogue import Catalogue
from ioc.export.panels.pages import all_pages
from ioc.links import KINDS, Mode, State
from tests.support.ioc import ONE_LINK, ROOT, write_config

# What Phoebus's XmlModelReader takes in a <pv>.
PV_CHILDREN = {"description", "enabled", "latching", "annunciating", "delay", "count", "filter"}


class AlarmServer:
    """Raises an alarm that has been enabled and in force for its delay."""

    def __init__(self, folder, kind):
        self.ioc = Ioc.load(write_config(folder, ONE_LINK.replace("wdm", kind)))
        self.simulation = self.ioc.units["L1"].simulation
        self.simulation.start()
        tree = ElementTree.fromstring(alarm_tree(Catalogue(self.ioc), "/opi"))
        self.entries = {entry.get("name"): entry for entry in tree.iter("pv")}
        self.lasted_s = dict.fromkeys(self.entries, 0)

    def run(self, duration_s):
        raised = set()
        for _ in range(duration_s):
            self.simulation.clock.run_for(1)
            for name, entry in self.entries.items():
                active = self.ioc.database[name].severity and self.enabled(entry)
                self.lasted_s[name] = self.lasted_s[name] + 1 if active else 0
                if self.lasted_s[name] > int(entry.findtext("delay")):
                    raised.add(name.removeprefix("LAB:L1:"))
        return raised

    def enabled(self, entry):
        def number(match):
            name, _, field = match[1].partition(".")
            return str(int(self.ioc.database[name].raw_field(field or "VAL")))

        return eval(re.sub("'(.*?)'", number, entry.findtext("filter", "1")))

    def put(self, key, value):
        self.simulation.signals[key].put(value)


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_operation_raises_nothing_and_a_dead_meter_raises_one_alarm(tmp_path, kind):
    server = AlarmServer(tmp_path, kind)
    assert server.run(40) == set()
    server.simulation.link.calibrate()
    assert server.run(35) == set()
    server.put("mode", Mode.OFF)
    assert server.run(35) == set()
    assert server.ioc.database["LAB:L1:InSpec"].severity  # so it was the filter that kept it quiet
    server.put("mode", Mode.RUN)
    assert server.run(35) == set()
    assert server.simulation.link.state.value is State.LOCKED
    server.put("sim.fault", Fault.DISCONNECT)
    assert server.run(45) == {"State"}


def test_a_disabled_branch_raises_nothing(tmp_path):
    server = AlarmServer(tmp_path, "star")
    server.run(20)
    server.put("B02.enable", False)
    assert server.run(35) == set()
    assert server.ioc.database["LAB:L1:B02:ReturnLevel"].severity


def test_a_drift_that_nothing_corrects_is_raised(tmp_path):
    server = AlarmServer(tmp_path, "wdm")
    server.run(10)
    server.put("mode", Mode.MONITOR)
    server.put("sim.disturbance_ps", 20.0)
    assert server.run(40) == {"InSpec"}


@pytest.mark.parametrize("config", ["demo", "bench"])
def test_each_alarm_is_in_the_tree_once_with_guidance_and_a_panel(config):
    catalogue = Catalogue(Ioc.load(ROOT / f"config/{config}.yaml"))
    tree = ElementTree.fromstring(alarm_tree(catalogue, "phoebus/"))
    tagged = [pv.name for pv in catalogue if "alarm" in pv.record.definition.info]
    assert sorted(entry.get("name") for entry in tree.iter("pv")) == sorted(tagged)
    panels = [f"phoebus/{name}.bob" for name in all_pages(catalogue)]
    for entry in tree.iter("pv"):
        assert {child.tag for child in entry} - PV_CHILDREN == {"guidance", "display"}
        assert entry.findtext("guidance/details").endswith(".")
        assert entry.findtext("display/details") in panels
    for parent in (tree, *tree.iter("component")):
        names = [child.get("name") for child in parent]
        assert len(set(names)) == len(names) > 0
