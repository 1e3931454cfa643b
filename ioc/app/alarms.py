"""Decides what is worth an operator's attention, and shows it on the few PVs of the alarm tree.

An alarm server cannot be left to decide. Phoebus forgets a latched alarm when a filter disables it,
and raises every PV of its tree when an IOC dies.
"""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ioc.app.binding import Alert
from ioc.app.sections import Section
from ioc.epics import Record, Severity, Status
from ioc.links import Part, State
from ioc.links.signals import Signal

LOCK, SPEC, OTHER = "lock_alarm", "spec_alarm", "other_alarm"  # signals, and their templates
TICK_S = 0.5
PATIENCE_S = 20.0  # so that the lock alarm, which names the cause, is the first
TOGETHER_S, MANY = 8.0, 3  # so many branches that fail within that time have one cause
_ALARM_OF = {"state": LOCK, "in_spec": SPEC, "slipped": SPEC}
_WORKING = (State.MONITORING, State.LOCKED)
_LIMITS = {
    Status.HIHI: "very high",
    Status.HIGH: "high",
    Status.LOW: "low",
    Status.LOLO: "very low",
}


def alarm_of(key: str) -> str:
    """Which of the three stands for a tagged record, by the name of its signal."""
    return _ALARM_OF.get(key, OTHER)


@dataclass
class _Cause:
    record: Record
    label: str
    standing_s: float = 0.0  # rises while it is in alarm, and falls while it is not
    severity: Severity = Severity.NO_ALARM
    text: str = ""


class _Gathered:
    """One alarm for several records. It passes over short alarms, and over short gaps in one."""

    def __init__(self, alert: Alert, causes: Iterable[_Cause], state: Signal[State] | None) -> None:
        self._alert, self._causes, self._state = alert, list(causes), state
        self._raised: list[_Cause] = []  # the latest last

    def tick(self) -> None:
        news = False
        for cause in self._causes:
            if severity := self._severity(cause.record):
                cause.severity, cause.text = severity, f"{cause.label}: {_condition(cause.record)}"
                cause.standing_s = min(cause.standing_s + TICK_S, PATIENCE_S)
                if cause.standing_s == PATIENCE_S and cause not in self._raised:
                    self._raised.append(cause)
                    news = True
            elif cause.standing_s:
                cause.standing_s -= TICK_S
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


class _End:
    """The lock alarm of a link, or of one of its branches."""

    def __init__(self, section: Section, scope: str) -> None:
        self._section, self._within = section, scope and f"{scope}."
        self._signals = section.signals.scope(scope) if scope else section.signals
        self._alert = _declare(section, self._within + LOCK)
        self._before = self.state
        self.held_s = 0.0

    @property
    def state(self) -> State:
        return State(self._signals["state"].value)

    @property
    def detail(self) -> str:
        return str(self._signals["reason_detail"].value)

    @property
    def shares_state(self) -> bool:
        return bool(self._signals["shares_state"].value)

    def show(self, *, silent: bool) -> bool:
        """Take the severity of its State. Return whether a record now shows an alarm."""
        # A hold ends by itself and a fault does not, so a fault is raised afresh.
        silent |= self._before is State.HOLDING and self.state is State.FAULT
        self.held_s = self.held_s + TICK_S if self.state is State.HOLDING else 0.0
        records, self._before = self._section.records, self.state
        state = None if silent else records.get(f"{self._within}state")
        severity = min(state.severity, Severity.MAJOR) if state else Severity.NO_ALARM
        self._alert.show(
            (self._signals["reason"].value or self.state) if severity else "", severity
        )
        return bool(severity) and self._within + LOCK in records


class Alarms:
    """Make it before the sections attach their records, and call `cover` afterwards."""

    def __init__(self) -> None:
        self._links: list[tuple[_End, list[_End]]] = []
        self._gathered: list[_Gathered] = []

    def declare_link(self, section: Section) -> list[Part]:
        """Add a link's signals, and return the templates that show them."""
        names = section.signals.by_name
        scopes = [name.partition(".")[0] for name in names if name.endswith(".shares_state")]
        self._links.append((_End(section, ""), [_End(section, scope) for scope in scopes]))
        _declare(section, SPEC)
        _declare(section, OTHER)
        return [Part(LOCK), Part(SPEC), Part(OTHER), *(Part(LOCK, scope) for scope in scopes)]

    def declare_own(self, section: Section) -> list[Part]:
        _declare(section, OTHER)
        return [Part(OTHER)]

    def cover(self, links: Iterable[Section], own: Section, instruments: Sequence[Section]) -> None:
        for link in links:
            for name in (SPEC, OTHER):
                records = (each for key, each in link.records.items() if alarm_of(key) == name)
                causes = _causes(records, link.prefix)
                self._gathered.append(_Gathered(link.signals[name], causes, link.signals["state"]))
        records = (each for section in (own, *instruments) for each in section.records.values())
        self._gathered.append(_Gathered(own.signals[OTHER], _causes(records, own.prefix), None))

    def tick(self) -> None:
        for link, branches in self._links:
            _show_locks(link, branches)
        for gathered in self._gathered:
            gathered.tick()

    async def run(self) -> None:
        """On the wall clock, as the operator and the alarm server are, whatever `--speed` is."""
        while True:
            self.tick()
            await asyncio.sleep(TICK_S)


def _show_locks(link: _End, branches: Sequence[_End]) -> None:
    """One cause raises one alarm: a branch's if it is that branch's own, or else the link's."""
    some_locked = any(branch.state is State.LOCKED for branch in branches)
    fallen, explained = _fallen_together(branches), False
    for branch in branches:
        with_the_rest = branch in fallen or (branch.state is State.ACQUIRING and not some_locked)
        if branch.show(silent=branch.shares_state or with_the_rest):
            explained |= link.detail.endswith(branch.detail)  # the link only repeats the branch
    link.show(silent=explained and not fallen)


def _fallen_together(branches: Sequence[_End]) -> list[_End]:
    """A stuck switch, for one, is found by each branch for itself, and leaves none working."""
    enabled = [branch for branch in branches if branch.state is not State.OFF]
    if any(branch.state is not State.HOLDING for branch in enabled):
        return []
    latest_s = min((branch.held_s for branch in enabled), default=0.0)
    fallen = [branch for branch in enabled if branch.held_s <= latest_s + TOGETHER_S]
    return fallen if len(fallen) >= MANY else []


def _declare(section: Section, name: str) -> Alert:
    alert = section.signals.by_name[name] = Alert()
    return alert


def _causes(records: Iterable[Record], prefix: str) -> list[_Cause]:
    tagged = (record for record in records if "alarm" in record.definition.info)
    return [_Cause(record, record.name.removeprefix(prefix)) for record in tagged]


def _condition(record: Record) -> str:
    """In words that stay the same while a reading changes."""
    if record.severity is Severity.INVALID:
        return "invalid"
    if record.states and record.value < len(record.states):
        return record.states[int(record.value)]
    return _LIMITS.get(record.status, record.status.name)
