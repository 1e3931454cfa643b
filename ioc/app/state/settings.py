"""Saves and restores what clients have put: the values marked for it, and tuned fields."""

import json
import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ioc.app.state.document import SavedSection, SavedValue, Scalar
from ioc.epics import PutRefused, Record, Status

log = logging.getLogger("phaseref.state")

TAGS = ("autosaveFields", "autosaveFields_pass0", "autosaveFields_pass1")


class SavedRecords:
    """Make it before any put, while the records still hold what the configuration gave them."""

    def __init__(self, records: Mapping[str, Record], saved: SavedSection) -> None:
        self._records, self._saved = records, saved
        self._configured = {
            key: _value(record)
            for key, record in records.items()
            if record.writable and _is_marked(record)
        }

    def restore(self) -> dict[str, str]:
        """Returns why, by key, for each saved value or field that is refused now."""
        puts: dict[str, tuple[str, object, Callable[[Any], object]]] = {}
        for key, fields in self._saved.fields.items():  # first, as drive limits clamp a value
            if record := self._records.get(key):
                for field, value in fields.items():
                    put = partial(record.put_field, field)
                    puts[f"{key}.{field}"] = (f"{record.name}.{field}", value, put)
        for key, saved in self._saved.settings.items():
            if key in self._configured and self._saved_value_wins(key, saved):
                puts[key] = (
                    self._records[key].name,
                    saved.value,
                    partial(_put, self._records[key]),
                )
        refusals: dict[str, str] = {}
        for _ in range(2):  # a gain or a limit may be acceptable only after its saved partner
            refusals.clear()
            for key, (name, wanted, attempt) in list(puts.items()):
                try:
                    attempt(wanted)
                    del puts[key]
                except PutRefused as refusal:
                    refusals[key] = f"the saved {wanted!r} of {name} is refused: {refusal}"
        return refusals

    def watch(self, changed: Callable[[], None]) -> None:
        for key, record in self._records.items():
            record.on_tuned = changed
            if key in self._configured:
                record.watch(lambda _: changed())

    def capture(self) -> SavedSection:
        """What was saved for a record that is not there now stays, in case it comes back."""
        records = self._records
        settings = self._saved.settings | {
            key: SavedValue(value=_value(records[key]), configured=configured)
            for key, configured in self._configured.items()
            if not records[key].undefined
        }
        fields = {key: old for key, old in self._saved.fields.items() if key not in records}
        fields |= {key: tuned for key, each in records.items() if (tuned := each.tuned_fields())}
        return SavedSection(settings=settings, fields=fields)

    def _saved_value_wins(self, key: str, saved: SavedValue) -> bool:
        name, configured = self._records[key].name, self._configured[key]
        if saved.value == configured and not _awaits_a_value(self._records[key]):
            return False
        if saved.configured not in (None, configured):
            log.info(
                "%s = %r from the configuration, edited since %r was saved",
                *(name, configured, saved.value),
            )
            return False
        log.info("%s = %r as saved, in place of the configured %r", name, saved.value, configured)
        return True


def _is_marked(record: Record) -> bool:
    """A command is never saved: a restart must not run it."""
    named = " ".join(record.definition.info.get(tag, "") for tag in TAGS).split()
    marked = "VAL" in named or "VAL$" in named  # the second is autosave's form for a long string
    return marked and record.proc_value is None


def _awaits_a_value(record: Record) -> bool:
    """A site's record shows UDF until its first put, even one of the value that it has."""
    return record.on_put is None and record.status is Status.UDF


def _value(record: Record) -> Scalar:
    if record.definition.type == "waveform":
        return json.dumps(record.value.tolist())
    value: Scalar = record.value
    state = dict(enumerate(record.states)).get(record.value)
    return state if state and record.states.count(state) == 1 else value


def _put(record: Record, saved: Scalar) -> None:
    try:
        record.start_put(json.loads(str(saved)) if record.definition.type == "waveform" else saved)
    except ValueError:
        raise PutRefused("it is not a list") from None
