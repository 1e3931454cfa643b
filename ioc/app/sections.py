"""The records of one link, one instrument or the IOC itself, expanded from their templates."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ioc.app.binding import bind
from ioc.epics import Database, Record, RecordDefinition, TemplateError, load_template
from ioc.epics.templates.definition import NameTooLong
from ioc.links import Part
from ioc.links.signals import Signals
from ioc.package_data import TEMPLATES


@dataclass
class Section:
    name: str
    prefix: str
    signals: Signals
    definitions: dict[str, RecordDefinition] = field(default_factory=dict)
    """By signal name, which a site's renaming leaves alone. Any other record is by its PV name."""
    records: dict[str, Record] = field(default_factory=dict)
    """By the same keys, once `attach` has run."""
    withdrawn: list[tuple[RecordDefinition, RecordDefinition]] = field(default_factory=list)
    """Each optional record that was left out, and the one that has its name."""
    _bound: dict[str, str] = field(default_factory=dict)

    def load(
        self,
        parts: Iterable[Part],
        macros: Mapping[str, str],
        site: Path | None,
        *,
        optional: bool = False,
    ) -> None:
        """Raises TemplateError. A NameTooLong is about the longest name in any of the parts."""
        folders, too_long = [site, TEMPLATES] if site else [TEMPLATES], []
        for part in parts:
            own = {"P": self.prefix + (part.scope and f"{part.scope}:"), "SCOPE": part.scope}
            own |= part.macros
            path = _find(part.template, folders)
            try:
                definitions = load_template(path, {**macros, **own}, folders)
            except NameTooLong as error:
                too_long.append(error)
                continue
            for definition in definitions:
                definition.optional = optional or "optional" in definition.info
                self._add(definition, part.scope)
        if too_long:
            raise max(too_long, key=lambda error: len(error.name))

    def add(self, definitions: Iterable[RecordDefinition]) -> None:
        for definition in definitions:
            self._add(definition, "")

    def withdraw(self, key: str, rival: RecordDefinition) -> None:
        self.withdrawn.append((self.definitions.pop(key), rival))
        self._bound.pop(key, None)

    def attach(self, database: Database) -> None:
        self.records = {key: database[each.name] for key, each in self.definitions.items()}
        for key, record in self.records.items():
            if key in self._bound:
                bind(record, self._bound[key], self.signals)
            else:  # nothing but a client can give it a value, even if it is an input
                record.writable = True

    def pv_name(self, key: str) -> str:
        if key not in self.definitions:
            raise TemplateError(f'no record of {self.name} has info(bind, "{key}")')
        return self.definitions[key].name

    def _add(self, definition: RecordDefinition, scope: str) -> None:
        key, signal_name = definition.name, None
        if "bind" in definition.info:
            signal_name = (scope and f"{scope}.") + definition.info["bind"]
            key = key if signal_name in self.definitions else signal_name
        if first := self.definitions.get(key):
            if first.optional == definition.optional:
                raise TemplateError(
                    f"{definition.source}: {key} is already defined at {first.source}"
                )
            if definition.optional:
                self.withdrawn.append((definition, first))
                return
            self.withdraw(key, definition)
        self.definitions[key] = definition
        if signal_name is not None:
            self._bound[key] = signal_name


def _find(template: str, folders: Sequence[Path]) -> Path:
    paths = [folder / f"{template}.template" for folder in folders]
    return next((path for path in paths if path.exists()), paths[-1])
