"""Saves and restores what clients have put: the values marked for it, and tuned fields."""

import logging
from collections.abc import Callable, Mapping
from functools import partial

from ioc.app.state.document import SavedSection, SavedValue, Scalar
from ioc.epics import PutRefused, Record

log = logging.getLogger("phaseref.state")


class SavedRecords:
    """Make it before any put, while the records still hold what the configuration gave them."""

    def __init__(self, records: Mapping[str, Record], saved: SavedSection) -> None:
        self._records, self._saved = records, saved
        self._configured = {
            key: _value(record)
            for key, record in records.items()
            if record.writable and "VAL" in record.definition.info.get("autosaveFields", "").split()
        }

    def restore(self) -> None:
        wanted = {
            key: saved.value
            for key, saved in self._saved.settings.items()
            if key in self._configured and self._saved_value_wins(key, saved)
        }
        puts: dict[str, Callable[[], object]] = {}
        for key, value in wanted.items():
            puts[self._records[key].name] = partial(self._records[key].start_put, value)
        for key, fields in self._saved.fields.items():
            if record := self._records.get(key):
                for field, value in fields.items():
                    puts[f"{record.name}.{field}"] = partial(record.put_field, field, value)
        # Twice, as a gain or a limit may be acceptable only together with its saved partner.
        for last_try in (False, True):
            for name, put in list(puts.items()):
                try:
                    put()
                    del puts[name]
                except PutRefused as refusal:
                    if last_try:
                        log.warning("%s: the saved value is refused: %s", name, refusal)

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
        }
        fields = {key: old for key, old in self._saved.fields.items() if key not in records}
        fields |= {key: tuned for key, each in records.items() if (tuned := each.tuned_fields())}
        return SavedSection(settings=settings, fields=fields)

    def _saved_value_wins(self, key: str, saved: SavedValue) -> bool:
        name, configured = self._records[key].name, self._configured[key]
        if saved.value == configured:
            return False
        if saved.configured not in (None, configured):
            log.info(
                "%s = %r from the configuration, edited since %r was saved",
                *(name, configured, saved.value),
            )
            return False
        log.info("%s = %r as saved, in place of the configured %r", name, saved.value, configured)
        return True


def _value(record: Record) -> Scalar:
    value: Scalar = record.states[record.value] if record.states else record.value
    return value
