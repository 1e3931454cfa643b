"""All the records of an IOC, by name."""

from collections.abc import Iterable, Iterator, Mapping

from ioc.epics.records.record import Record
from ioc.epics.records.types import RECORD_CLASSES
from ioc.epics.templates.definition import (
    RecordDefinition,
    TemplateError,
    check_name,
    check_type,
    parse_field,
)


class Database(Mapping[str, Record]):
    """Maps names and aliases to records. Raises TemplateError if two definitions clash."""

    def __init__(self, definitions: Iterable[RecordDefinition]) -> None:
        self.records: list[Record] = []
        self._by_name: dict[str, Record] = {}
        for definition in definitions:
            try:
                self._add(definition)
            except ValueError as error:
                raise TemplateError(f"{definition.source}: {error}") from None

    def _add(self, definition: RecordDefinition) -> None:
        check_type(definition.type)  # again, because callers may make or edit definitions
        for name, text in definition.fields.items():
            parse_field(definition.type, name, text)
        definition.check_lengths()
        record = RECORD_CLASSES[definition.type](definition)
        for name in (definition.name, *definition.aliases):
            check_name(name)
            if name in self._by_name:
                source = self._by_name[name].definition.source
                raise ValueError(f"{name} is already defined at {source}")
            self._by_name[name] = record
        self.records.append(record)

    def __getitem__(self, name: str) -> Record:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)
