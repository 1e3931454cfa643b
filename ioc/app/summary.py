"""One alarm that stands for many."""

from collections.abc import Iterable
from enum import StrEnum

from ioc.epics import Record, Severity, Status
from ioc.links.signals import Signals

# An INVALID reading counts as MAJOR, but is the effect of the MAJOR alarm beside it, if any.
RANKS = (Severity.MINOR, Severity.INVALID, Severity.MAJOR)


class Level(StrEnum):
    NONE = "None"
    MINOR = "Minor"
    MAJOR = "Major"


class Summary:
    def __init__(self, signals: Signals) -> None:
        self._level = signals.value("alarm", Level.NONE)
        self._source = signals.value("alarm_source", "")
        self._alarms: dict[str, Severity] = {}

    def cover(self, records: Iterable[Record]) -> None:
        """Follow those of the records that have an `info(alarm, ...)` tag."""
        for record in records:
            if "alarm" in record.definition.info:
                record.watch(self._follow)
                self._follow(record)

    def _follow(self, record: Record) -> None:
        # A value that nothing is measuring just now is no alarm: the link's State tells of that.
        idle = record.status in (Status.UDF, Status.DISABLE)
        severity = Severity.NO_ALARM if idle else record.severity
        if severity == self._alarms.get(record.name, Severity.NO_ALARM):
            return
        if severity:
            self._alarms[record.name] = severity
        else:
            del self._alarms[record.name]
        worst = max(self._alarms, key=lambda name: RANKS.index(self._alarms[name]), default="")
        self._source.update(worst)
        self._level.update(list(Level)[min(self._alarms.get(worst, 0), Severity.MAJOR)])
