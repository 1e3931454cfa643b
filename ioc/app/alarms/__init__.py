"""Decides what is worth an operator's attention, and shows it on the few PVs of the alarm tree.

An alarm server cannot be left to decide. Phoebus forgets a latched alarm when a filter disables it,
and raises every PV of its tree when an IOC dies.
"""

import asyncio
from collections.abc import Iterable, Sequence

from ioc.app.alarms.locks import End, show_locks
from ioc.app.alarms.readings import ReadingsAlarm
from ioc.app.binding import Alert
from ioc.app.sections import Section
from ioc.links import Part

LOCK, SPEC, OTHER = "lock_alarm", "spec_alarm", "other_alarm"  # signals, and their templates
TICK_S = 0.5
_ALARM_OF = {"state": LOCK, "in_spec": SPEC, "slipped": SPEC}


def alarm_of(key: str) -> str:
    """Which of the three stands for a tagged record, by the name of its signal."""
    return _ALARM_OF.get(key, OTHER)


class Alarms:
    """Make it before the sections attach their records, and call `cover` afterwards."""

    def __init__(self) -> None:
        self._links: list[tuple[End, list[End]]] = []
        self._readings: list[ReadingsAlarm] = []

    def declare_link(self, section: Section) -> list[Part]:
        """Add a link's signals, and return the templates that show them."""
        names = section.signals.by_name
        scopes = [name.partition(".")[0] for name in names if name.endswith(".shares_state")]
        link, *branches = (End(section, scope, LOCK) for scope in ("", *scopes))
        self._links.append((link, branches))
        names[SPEC], names[OTHER] = Alert(), Alert()
        return [Part(LOCK), Part(SPEC), Part(OTHER), *(Part(LOCK, scope) for scope in scopes)]

    def declare_own(self, section: Section) -> list[Part]:
        section.signals.by_name[OTHER] = Alert()
        return [Part(OTHER)]

    def cover(self, links: Iterable[Section], own: Section, instruments: Sequence[Section]) -> None:
        for link in links:
            for name in (SPEC, OTHER):
                records = (each for key, each in link.records.items() if alarm_of(key) == name)
                alert, state = link.signals[name], link.signals["state"]
                self._readings.append(ReadingsAlarm(alert, records, link.prefix, state))
        records = (each for section in (own, *instruments) for each in section.records.values())
        self._readings.append(ReadingsAlarm(own.signals[OTHER], records, own.prefix, None))

    def tick(self) -> None:
        for link, branches in self._links:
            show_locks(link, branches, TICK_S)
        for alarm in self._readings:
            alarm.tick(TICK_S)

    async def run(self) -> None:
        """On the wall clock, as the operator and the alarm server are, whatever `--speed` is."""
        while True:
            self.tick()
            await asyncio.sleep(TICK_S)
