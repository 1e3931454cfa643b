"""Loads an EPICS template: expands its macros and includes, and checks every record."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ioc.epics.templates.definition import (
    RecordDefinition,
    TemplateError,
    check_name,
    check_type,
    parse_field,
)
from ioc.epics.templates.macros import expand, switch_lines
from ioc.epics.templates.scanner import read_source
from ioc.epics.templates.syntax import Statement, parse

MAX_INCLUDE_DEPTH = 10
MAX_INCLUDES = 1000
MAX_TOTAL_CHARACTERS = 16_000_000


def load_template(
    path: Path, macros: Mapping[str, str], include_path: Sequence[Path] = ()
) -> list[RecordDefinition]:
    """Return a template's records in order, or raise TemplateError.

    An included file is looked for beside the file that names it, then along `include_path`.
    """
    loader = Loader(include_path)
    loader.load(Path(path), macros)
    return loader.records


class Loader:
    """Adds the records of each file that it loads to `records`.

    With `earlier` records it loads as base does at its start: a file may alias them, and may amend
    one by declaring it again. But declaring an optional one takes its name, and the caller must
    then leave that one out.
    """

    def __init__(
        self, include_path: Sequence[Path], earlier: Iterable[RecordDefinition] | None = None
    ) -> None:
        self.records: list[RecordDefinition] = []
        self._include_path = include_path
        self._may_repeat = earlier is not None
        self._by_name = {
            name: each for each in earlier or () for name in (each.name, *each.aliases)
        }
        self._named: list[RecordDefinition] = []
        self._macros: Mapping[str, str] = {}
        self._open_files: list[Path] = []
        self._includes = 0
        self._characters = 0

    def load(self, path: Path, macros: Mapping[str, str]) -> None:
        """Raises TemplateError. If that is NameTooLong, the file has no other fault."""
        self._macros, self._named, self._includes, self._characters = macros, [], 0, 0
        try:
            self._read(path, None)
        except ValueError as error:
            raise TemplateError(f"{path}: {error}") from None
        if self._named:
            longest = max(self._named, key=lambda each: max(map(len, (each.name, *each.aliases))))
            longest.check_lengths()

    def _read(self, path: Path, record: RecordDefinition | None) -> None:
        text = read_source(path)
        if not text.strip():
            raise ValueError("the file is empty")
        self._count(text)
        self._open_files.append(path)
        self._run(parse(switch_lines(text, self._macros), str(path), record is not None), record)
        self._open_files.pop()

    def _run(self, statements: Iterable[Statement], record: RecordDefinition | None) -> None:
        for statement in statements:
            try:
                self._apply(statement, record)
            except ValueError as error:
                raise TemplateError(f"{statement.source}: {error}") from None

    def _apply(self, statement: Statement, record: RecordDefinition | None) -> None:
        keyword, first, last = statement.keyword, statement.arguments[0], statement.arguments[-1]
        if not isinstance(first, str):
            first = self._count(expand(first, self._macros))
        if not isinstance(last, str):
            last = self._count(expand(last, self._macros))
        if record and keyword == "field":
            parse_field(record.type, first, last)
            record.fields[first] = last
        elif record and keyword == "info":
            rebinds = first == "bind" and last != record.info.get(first)
            if rebinds and self._may_repeat and record not in self.records[-1:]:
                raise ValueError(f"{record.name} can be bound only where it is first defined")
            record.info[first] = last
        elif keyword == "include":
            self._include(first, record)
        elif keyword == "alias":
            target = record or self._find(first)
            if not (self._may_repeat and last in target.aliases):
                self._claim(last, target)
                target.aliases += (last,)
        elif first == "*":  # base's way to amend a record that is already defined
            self._run(statement.body, self._find(last))
        elif self._may_repeat and (known := self._holder(last)) and known.type == first:
            self._run(statement.body, known)
        else:
            check_type(first)
            new = RecordDefinition(first, last, source=statement.source)
            self._claim(last, new)
            self.records.append(new)
            self._run(statement.body, new)

    def _include(self, name: str, record: RecordDefinition | None) -> None:
        self._includes += 1
        if self._includes > MAX_INCLUDES:
            raise ValueError(f"more than {MAX_INCLUDES} files are included")
        if len(self._open_files) > MAX_INCLUDE_DEPTH:
            raise ValueError(
                f"includes nest over {MAX_INCLUDE_DEPTH} deep; does {name} include itself?"
            )
        path = _locate(name, [self._open_files[-1].parent, *self._include_path])
        try:
            self._read(path, record)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def _claim(self, name: str, record: RecordDefinition) -> None:
        check_name(name)
        if holder := record if self._by_name.get(name) is record else self._holder(name):
            raise ValueError(f"{name} is already defined at {holder.source}")
        self._by_name[name] = record
        self._named.append(record)

    def _holder(self, name: str) -> RecordDefinition | None:
        """An optional record keeps its name only once it has an alias."""
        record = self._by_name.get(name)
        return record if record and (record.aliases or not record.optional) else None

    def _find(self, name: str) -> RecordDefinition:
        if name not in self._by_name:
            raise ValueError(f"no record {name!r} is defined above")
        return self._by_name[name]

    def _count(self, text: str) -> str:
        self._characters += len(text)
        if self._characters > MAX_TOTAL_CHARACTERS:
            raise ValueError(f"the template expands to over {MAX_TOTAL_CHARACTERS} characters")
        return text


def included_files(
    path: Path, macros: Mapping[str, str], include_path: Sequence[Path]
) -> set[Path]:
    """Return the files that a template includes, at any depth. Its faults are left to the load."""
    found: set[Path] = set()
    unread = [(path, False)]
    while unread and len(found) <= MAX_INCLUDES:
        file, in_record = unread.pop()
        with suppress(ValueError, TemplateError):
            for outer in parse(switch_lines(read_source(file), macros), str(file), in_record):
                for each in (outer, *outer.body):
                    if each.keyword == "include":
                        name = expand(each.arguments[0], macros)
                        included = _locate(name, [file.parent, *include_path])
                        included = included.parent.resolve() / included.name
                        if included not in found:
                            found.add(included)
                            unread.append((included, in_record or each is not outer))
    return found


def _locate(name: str, folders: Sequence[Path]) -> Path:
    try:
        path = next((folder / name for folder in folders if (folder / name).is_file()), None)
    except OSError as error:
        raise ValueError(f"cannot include {name[:100]!r}: {error.strerror}") from None
    if path is None:
        raise ValueError(f"cannot find {name!r} in {', '.join(map(str, folders))}")
    return path
