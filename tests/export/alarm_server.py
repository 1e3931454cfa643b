"""A model of the Phoebus alarm server, watching an IOC in virtual time.

It does what version 5.0.5 was seen to do, as docs/control-room.md tells: an alarm is raised once it
has lasted its delay, stays until it is acknowledged and over, and is raised again only by getting
worse, or after a moment without alarm. A disconnected PV is worse than any other.
"""

from dataclasses import dataclass
from xml.etree import ElementTree

from ioc.app.alarms import TICK_S
from ioc.app.assembly import Ioc
from ioc.export.alarms import alarm_tree
from ioc.export.catalogue import Catalogue

DISCONNECTED = 4


@dataclass
class Entry:
    element: ElementTree.Element
    lasted_s: float = 0.0
    latched: int = 0
    value: str = ""
    acknowledged: bool = False


class AlarmServer:
    def __init__(self, config):
        self.ioc = Ioc.load(config)
        self.simulation = self.ioc.units["L1"].simulation
        self.simulation.start()
        tree = ElementTree.fromstring(alarm_tree([Catalogue(self.ioc)], "/opi"))
        self.entries = {
            each.get("name").removeprefix("ca://"): Entry(each) for each in tree.iter("pv")
        }
        self.spoken = []
        self.connected = True

    def put(self, key, value):
        self.simulation.signals[key].put(value)

    def run(self, duration_s):
        """Return the alarms that wait to be acknowledged, with their latched values."""
        for _ in range(round(duration_s / TICK_S)):
            self.simulation.clock.run_for(TICK_S)
            self.ioc.alarms.tick()
            for name, entry in self.entries.items():
                self._follow(entry, self.ioc.database[name])
        return {
            name.removeprefix("LAB:").removeprefix("L1:"): entry.value
            for name, entry in self.entries.items()
            if entry.latched and not entry.acknowledged
        }

    def acknowledge(self):
        for entry in self.entries.values():
            entry.acknowledged = True

    def _follow(self, entry, record):
        severity = 0 if record.undefined else record.severity
        severity = severity if self.connected else DISCONNECTED
        entry.lasted_s = entry.lasted_s + TICK_S if severity else 0.0
        if not severity and entry.acknowledged:
            entry.latched = 0
        if severity > entry.latched and entry.lasted_s > int(entry.element.findtext("delay")):
            entry.latched, entry.value, entry.acknowledged = severity, record.value, False
            if entry.element.findtext("annunciating") == "true":
                self.spoken.append(entry.element.findtext("description"))
