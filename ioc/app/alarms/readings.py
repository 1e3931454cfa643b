"""One alarm for several tagged records."""

from collections.abc import Iterable
from dataclasses import dataclass

from ioc.app.binding import Alert
from ioc.epics import Record, Severity, Status
from ioc.links import State
from ioc.links.signals import Signal

PATIENCE_S = 20.0  # so that the lock alarm, which names the cause, is the first
_WORKING = (State.MONITORING, State.LOCKED)
_LIMITS = {
    Status.HIHI: "very high",
    Status.HIGH: "high",
    Status.LOW: "low",
    Status.LOLO: "very low",
}


@dataclass
class _Cause:
    record: Record
    label: str
    standing_s: float = 0.0  # rises while it is in alarm, and falls while it is not
    severity: Severity = Severity.NO_ALARM
    text: str = ""


class ReadingsAlarm:
    """It passes over short alarms, and over short gaps in one."""

    def __init__(
        self, alert: Alert, records: Iterable[Record], prefix: str, state: Signal[State] | None
    ) -> None:
        tagged = (record for record in records if "alarm" in record.definition.info)
        self._causes = [_Cause(record, record.name.removeprefix(prefix)) for record in tagged]
        self._alert, self._state = alert, state
        self._raised: list[_Cause] = []  # the latest last

    def tick(self, tick_s: float) -> None:
        news = False
        for cause in self._causes:
            if severity := self._severity(cause.record):
                cause.severity, cause.text = severity, f"{cause.label}: {_condition(cause.record)}"
                cause.standing_s = min(cause.standing_s + tick_s, PATIENCE_S)
                if cause.standing_s == PATIENCE_S and cause not in self._raised:
                    self._raised.append(cause)
                    news = True
            elif cause.standing_s:
                cause.standing_s -= tick_s
        self._raised = [cause for cause in self._raised if cause.standing_s]
        # One tick without the alarm makes a server raise it again, though it was acknowledged.
        if not self._raised or (news and self._alert.severity):
            self._alert.show("", Severity.NO_ALARM)
            return
        *earlier, latest = self._raised
        worst = max(cause.severity for cause in self._raised)
        self._alert.show(latest.text + (f" (+{len(earlier)})" if earlier else ""), worst)

    def _severity(self, record: Record) -> Severity:
        if not record.severity or record.status in (Status.UDF, Status.DISABLE):
            return Severity.NO_ALARM  # it has no value yet, or nothing is measuring it
        state = self._state.value if self._state else State.LOCKED
        # A dead meter spoils every reading, and the lock alarm tells of it once.
        if state is State.OFF or (state not in _WORKING and record.severity is Severity.INVALID):
            return Severity.NO_ALARM
        return min(record.severity, Severity.MAJOR)


def _condition(record: Record) -> str:
    """In words that stay the same while a reading changes."""
    if record.severity is Severity.INVALID:
        return "invalid"
    if record.states and record.value < len(record.states):
        return record.states[int(record.value)]
    return _LIMITS.get(record.status, record.status.name)
