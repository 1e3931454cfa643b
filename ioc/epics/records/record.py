"""What all record types share: a value with its alarm and stamp, fields, puts and observers."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from time import time_ns
from typing import Any, Final

from ioc.epics.fields.alarms import Severity, Status
from ioc.epics.fields.field import RANGES, Field, Use
from ioc.epics.fields.tables import OUTPUT_TYPES, RECORD_FIELDS
from ioc.epics.records.puts import Finished, PutHandler, PutQueue, PutRefused
from ioc.epics.templates.definition import RecordDefinition, parse_field

log = logging.getLogger("phaseref.ca")

# Channel Access event masks, as plain integers because they are on the hot path.
DBE_VALUE: Final = 1
DBE_LOG: Final = 2
DBE_ALARM: Final = 4
DBE_PROPERTY: Final = 8

EPICS_EPOCH_NS: Final = 631_152_000 * 10**9  # 1990, the stamp of a record that was never set
_STAMP_STEP_NS: Final = 1000  # still a step for clients that hold stamps in a double
_FOLLOW_OUTPUTS: Final = ("OVAL", "RVAL")
_NO_ALARM: Final = (Severity.NO_ALARM, Status.NO_ALARM)

Listener = Callable[[int], None]
"""Called with the mask of an event."""


class Record:
    """One PV. Use it only from the thread of the server's event loop."""

    __slots__ = (
        "_changed", "_field_listeners", "_given", "_listeners", "_puts", "_tuned", "_watchers",
        "definition", "disabled", "is_stop", "name", "on_put", "on_tuned", "proc_value",
        "queue_puts", "range", "severity", "stamp_ns", "status", "unacknowledged", "undefined",
        "value", "writable",
    )  # fmt: skip

    def __init__(self, definition: RecordDefinition) -> None:
        self.definition = definition
        self.name = definition.name
        self.writable = definition.type in OUTPUT_TYPES
        self.on_put: PutHandler | None = None
        self.on_tuned: Callable[[], None] | None = None  # called after a put to a field
        self.queue_puts = True
        self.is_stop = False  # setting it makes things safe, so DISP does not prevent that
        self.proc_value: Any = None  # what a put to PROC sends, if not the present value
        self.range: tuple[float, float] | None = None  # see set_range
        self._changed: dict[str, Any] = {}  # fields that no longer have the template's value
        self._tuned: Mapping[str, Any] = {}  # those a client put, and what they were before
        self._puts: PutQueue | None = None
        self._listeners: tuple[Listener, ...] = ()
        self._field_listeners: tuple[tuple[str, Listener], ...] = ()
        self._watchers: tuple[Callable[[Record], None], ...] = ()
        self._given: tuple[Severity, Status] = _NO_ALARM
        self.disabled = bool(self._setting("DISP"))  # clients' puts are refused
        initial = definition.initial_value()
        self.value: Any = self._setting("VAL") if initial is None else initial
        self.undefined = initial is None
        self.status = Status(self._setting("STAT")) if "STAT" in definition.fields else Status.UDF
        is_unset = self.undefined and self.status is Status.UDF
        self.severity = Severity(self._setting("UDFS" if is_unset else "SEVR"))
        self.unacknowledged = Severity.NO_ALARM
        self.stamp_ns = EPICS_EPOCH_NS
        self._prepare()
        if self._setting("PINI"):
            self.set(self.value)

    def __repr__(self) -> str:
        return f"<{self.definition.type} {self.name} = {self.value!r} {self.severity.name}>"

    @property
    def states(self) -> tuple[str, ...]:
        """The names of an enum's states; empty for other types."""
        return ()

    @property
    def field_types(self) -> Mapping[str, Field]:
        return RECORD_FIELDS[self.definition.type]

    def set(
        self, value: Any, severity: Severity = Severity.NO_ALARM, status: Status = Status.NO_ALARM
    ) -> None:
        """Publish a value. The worse of the given alarm and the record's own one applies."""
        before = self.value
        events = self._store(value)
        self._given = (severity, status)
        severity, status = self._alarm(severity, status)
        self._publish(events, severity, status, before)

    def set_alarm(self, severity: Severity, status: Status) -> None:
        """Change the alarm and keep the value. Nothing is published if the alarm is the same."""
        self._given = (severity, status)
        severity, status = self._alarm(severity, status)
        if severity != self.severity or status != self.status:
            self._publish(0, severity, status, self.value)

    def set_range(self, limits: tuple[float, float] | None) -> None:
        """Publish the values that `on_put` takes. It must refuse others: nothing clamps to these.

        They are the drive and display limits, wherever neither template nor client gave any.
        """
        if limits == self.range:
            return
        self.range = limits
        for pair in (("DRVL", "DRVH"), ("LOPR", "HOPR")):
            if pair[0] in self.field_types and self.definition.fields.keys().isdisjoint(pair):
                lowest, highest = RANGES[self.field_types[pair[0]].kind]
                for name, limit in zip(pair, limits or (0, 0), strict=True):
                    self.set_field(name, min(max(limit, lowest), highest))
        self._configure()
        self._post_all(DBE_PROPERTY)  # even where those fields hide it, the control limits follow

    def watch(self, callback: Callable[["Record"], None]) -> None:
        """Call back with this record after each change of value or alarm, whatever MDEL is."""
        self._watchers += (callback,)

    def unwatch(self, callback: Callable[["Record"], None]) -> None:
        self._watchers = tuple(each for each in self._watchers if each != callback)

    def put(self, value: Any) -> Awaitable[None]:
        """Do what a client's put does. PutRefused comes from the call or from awaiting it."""
        outcome = self.start_put(value)
        return Finished() if outcome is None else asyncio.shield(outcome)

    def start_put(self, value: Any) -> asyncio.Future[None] | None:
        """Like put, but return None if it is already done. Do not cancel the future."""
        if not self.writable:
            raise PutRefused("the PV is read-only")
        try:
            value = self._accept(value)
        except ValueError as error:
            raise PutRefused(str(error)) from None
        if self.on_put is None:
            self.set(value)
            return None
        if self._puts is None:
            self._puts = PutQueue(self.name)
        outcome = self._puts.submit(self.on_put, value, self.queue_puts)
        if outcome is not None:
            self._post_field("PACT", DBE_VALUE)
            outcome.add_done_callback(lambda _: self._post_field("PACT", DBE_VALUE))
        return outcome

    def disables(self, field: str, value: Any) -> bool:
        """Whether DISP refuses a client's put of this value."""
        if not self.disabled or field == "DISP":
            return False
        if not self.is_stop:
            return True
        if field == "PROC":
            return self.proc_value is None
        try:
            return not (field == "VAL" and self._accept(value))
        except ValueError:
            return True

    def process(self) -> asyncio.Future[None] | None:
        """Do what a put to PROC does: run a command, or send an output's value again."""
        if self.proc_value is not None:
            return self.start_put(self.proc_value)
        if self.undefined:
            raise PutRefused("the record has no value to send again")
        return self.start_put(self.value)

    def get_field(self, name: str) -> Any:
        """Return a field's value, with a menu's choice as text. KeyError if there is none."""
        value, menu = self.raw_field(name), self.field_types[name].menu
        return menu[value] if menu else value

    def raw_field(self, name: str) -> Any:
        """Return a field's value, with a menu's choice as its index."""
        match name:
            case "VAL":
                return self.value
            case "SEVR":
                return self.severity
            case "STAT":
                return self.status
            case "ACKS":
                return self.unacknowledged
            case "NAME":
                return self.name
            case "RTYP":
                return self.definition.type
            case "UDF":
                return int(self.undefined)
            case "PACT":
                return int(self._puts is not None and self._puts.busy)
        return self._setting(name)

    def set_field(self, name: str, value: Any) -> None:
        """Change a field on the IOC's own behalf, or raise ValueError.

        On a field that a client has tuned, this changes only the default that the tuning hides.
        """
        spec = self.field_types.get(name)
        if name == "VAL":
            self.set(value)
        elif spec is None or not (spec.use is Use.TUNABLE or spec.is_property):
            raise ValueError(f"{self.name} has no field {name} that can be changed")
        elif name in self._tuned:
            self._tuned = {**self._tuned, name: spec.parse(value)}
        else:
            self._change_field(name, spec.parse(value))

    def put_field(self, name: str, value: Any) -> None:
        """Tune a field as a client does, or raise PutRefused."""
        spec = self.field_types.get(name)
        if spec is None or spec.use is not Use.TUNABLE:
            raise PutRefused(f"{self.definition.type} records have no tunable field {name}")
        try:
            value = spec.parse(value)
            self._check_tuning(name, value)
        except ValueError as error:
            raise PutRefused(str(error)) from None
        if name == "ACKS":  # acknowledges an alarm of up to that severity
            if value >= self.unacknowledged:
                self._await_acknowledgement(Severity.NO_ALARM)
                self._post_all(DBE_ALARM)
            return
        if name == "ACKT" and not value:
            self._await_acknowledgement(min(self.severity, self.unacknowledged))
        tuned = {name: self._setting(name), **self._tuned}
        if value == tuned[name]:
            del tuned[name]
        self._tuned = tuned
        self._change_field(name, value)
        if self.on_tuned:
            self.on_tuned()

    def tuned_fields(self) -> dict[str, Any]:
        """Return the fields that puts have changed, in a form that put_field takes back."""
        return {name: self.get_field(name) for name in self._tuned}

    def listen(self, field: str, listener: Listener) -> None:
        """Tell the listener of every event on a field."""
        if field == "VAL":
            self._listeners += (listener,)
        else:
            self._field_listeners += ((field, listener),)

    def unlisten(self, listener: Listener) -> None:
        self._listeners = tuple(each for each in self._listeners if each != listener)
        self._field_listeners = tuple(each for each in self._field_listeners if each[1] != listener)

    def _prepare(self) -> None:
        """Set up a type's own state, once."""
        raise NotImplementedError

    def _configure(self) -> None:
        """Read again the fields that the hot path uses."""

    def _store(self, value: Any) -> int:
        """Keep the IOC's value, and return the events that it is worth."""
        raise NotImplementedError

    def _accept(self, value: Any) -> Any:
        """Convert a client's value, or raise ValueError."""
        raise NotImplementedError

    def _check_tuning(self, name: str, value: Any) -> None:
        """Raise ValueError if a field's new value contradicts the others."""

    def _own_alarm(self) -> tuple[Severity, Status] | None:
        """Return the limit or state alarm of the present value."""
        return None

    def _differs(self, before: Any) -> bool:
        return bool(self.value != before)

    def _alarm(self, severity: Severity, status: Status) -> tuple[Severity, Status]:
        own = (Severity(self._setting("UDFS")), Status.UDF) if self.undefined else self._own_alarm()
        if own is not None and own[0] > severity:
            return own
        return (severity, status or Status.SOFT) if severity else _NO_ALARM

    def _publish(self, events: int, severity: Severity, status: Status, before: Any) -> None:
        # The archiver drops a sample that is not later than the last, even if the clock stepped.
        now_ns, earliest_ns = time_ns(), self.stamp_ns + _STAMP_STEP_NS
        self.stamp_ns = now_ns if now_ns > earliest_ns else earliest_ns
        if severity != self.severity or status != self.status:
            events |= DBE_ALARM
            self._change_alarm(severity, status)
        if events:
            for listener in self._listeners:
                listener(events)
        if self._field_listeners and self._differs(before):
            for name in _FOLLOW_OUTPUTS if self.definition.type in OUTPUT_TYPES else ():
                self._post_field(name, DBE_VALUE | DBE_LOG)
        if self._watchers and (events & DBE_ALARM or self._differs(before)):
            self._tell_watchers()

    def _change_alarm(self, severity: Severity, status: Status) -> None:
        new_severity, new_status = severity != self.severity, status != self.status
        self.severity, self.status = Severity(severity), Status(status)
        if new_severity:
            self._post_field("SEVR", DBE_VALUE)
        self._post_field("STAT", DBE_ALARM * new_severity | DBE_VALUE * new_status)
        if severity >= self.unacknowledged or not self._setting("ACKT"):
            self._await_acknowledgement(severity)

    def _await_acknowledgement(self, severity: int) -> None:
        self.unacknowledged = Severity(severity)
        self._post_field("ACKS", DBE_VALUE | DBE_ALARM)

    def _tell_watchers(self) -> None:
        for watcher in self._watchers:
            try:
                watcher(self)
            except Exception:  # an observer's fault must not stop the loop that set the value
                log.exception("An observer of %s failed", self.name)

    def _setting(self, name: str) -> Any:
        if name in self._changed:
            return self._changed[name]
        definition = self.definition
        if name in definition.fields:
            return parse_field(definition.type, name, definition.fields[name])
        return RECORD_FIELDS[definition.type][name].default

    def _change_field(self, name: str, value: Any) -> None:
        differs = value != self._setting(name)
        self._changed[name] = value
        self.disabled = bool(self._setting("DISP"))
        self._configure()
        self._post_field(name, DBE_VALUE | DBE_LOG)
        if differs and self.field_types[name].is_property:
            self._post_all(DBE_PROPERTY)
        if differs and name == "ACKT":
            self._post_all(DBE_ALARM)
        if differs and not self.undefined:
            self.set_alarm(*self._given)

    def _post_all(self, events: int) -> None:
        for listener in (*self._listeners, *(each[1] for each in self._field_listeners)):
            listener(events)

    def _post_field(self, name: str, events: int) -> None:
        for field, listener in self._field_listeners:
            if field == name:
                listener(events)
