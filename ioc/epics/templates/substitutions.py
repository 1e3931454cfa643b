"""Reads a .substitutions file, as dbLoadTemplate and msi do: which templates, with which macros."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ioc.epics.templates.definition import TemplateError
from ioc.epics.templates.macros import Text, compile_text, expand
from ioc.epics.templates.scanner import Scanner, read_source


@dataclass(frozen=True, slots=True)
class Instance:
    """One row of the file."""

    template: str
    macros: Mapping[str, str]
    source: str


def read_substitutions(path: Path, macros: Mapping[str, str]) -> tuple[set[str], list[Instance]]:
    """Return the templates that the file names, and its rows, or raise TemplateError."""
    try:
        if not (text := read_source(path)).strip():
            raise ValueError("the file is empty")
    except ValueError as error:
        raise TemplateError(f"{path}: {error}") from None
    scanner = Scanner(text, also_bare="/\\")
    parser = _Parser(scanner, path, macros)
    try:
        return parser.templates, list(parser.file())
    except ValueError as error:
        raise TemplateError(f"{path}:{scanner.line}: {error}") from None


class _Scope(Mapping[str, str]):
    """Macros whose values may use each other. In its own value, a name has its outer meaning.

    msi leaves an escaped macro for the IOC to expand as it loads, so that takes the IOC's value.
    """

    def __init__(self, texts: Mapping[str, Text], outer: Mapping[str, str]) -> None:
        self._texts, self._outer = texts, outer
        self._of_ioc: Mapping[str, str] = outer._of_ioc if isinstance(outer, _Scope) else outer
        self._values: dict[str, str] = {}
        self._expanding: set[str] = set()

    def __contains__(self, name: object) -> bool:
        return (name in self._texts and name not in self._expanding) or name in self._outer

    def __getitem__(self, name: str) -> str:
        if name not in self._texts or name in self._expanding:
            return self._outer[name]
        if name not in self._values:
            if len(self._expanding) > 50:
                raise ValueError("macros refer to each other more than 50 deep")
            self._expanding.add(name)
            try:
                left = expand(self._texts[name], self).replace("\\", "\\\\")
                self._values[name] = expand(compile_text(left), self._of_ioc)
            finally:
                self._expanding.remove(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter({*self._texts, *self._outer})

    def __len__(self) -> int:
        return len({*self._texts, *self._outer})


class _Parser:
    def __init__(self, scanner: Scanner, path: Path, macros: Mapping[str, str]) -> None:
        self.templates: set[str] = set()
        self._scanner, self._path, self._given = scanner, path, macros
        self._globals: dict[str, Text] = {}

    def file(self) -> Iterator[Instance]:
        scanner = self._scanner
        while scanner.peek():
            keyword = scanner.word("file or global")
            if keyword == "global":
                self._globals |= self._definitions()
            elif keyword == "file":
                yield from self._rows(self._template(scanner.word("a file name")))
            else:
                raise ValueError(f"expected file or global, found {keyword[:40]!r}")

    def _template(self, written: str) -> str:
        """A folder such as $(TOP)/db means nothing here, so a file is also known by its name."""
        macros = self._scope({})
        name = expand(compile_text(written.replace("\\", "/").rpartition("/")[2]), macros)
        with suppress(ValueError, OSError):
            whole = expand(compile_text(written), macros)
            name = whole if (self._path.parent / whole).is_file() else name
        self.templates.add(name)
        return name

    def _rows(self, template: str) -> Iterator[Instance]:
        scanner, pattern = self._scanner, None
        scanner.expect("{")
        while not scanner.accept("}"):
            # Any other word before a row is base's old syntax, and is ignored.
            keyword = "" if scanner.peek() == "{" else scanner.word("a row in braces")
            source = f"{self._path}:{scanner.line}"
            if keyword == "global":
                self._globals |= self._definitions()
            elif keyword == "pattern":
                pattern = self._words()
            elif pattern is None:
                yield Instance(template, self._scope(self._definitions()), source)
            else:
                values = self._words()
                if len(values) > len(pattern):
                    raise ValueError(f"{len(values)} values for a pattern of {len(pattern)} names")
                texts = dict(zip(pattern, map(compile_text, values), strict=False))
                yield Instance(template, self._scope(texts), source)

    def _scope(self, row: Mapping[str, Text]) -> Mapping[str, str]:
        return _Scope({**self._globals, **row}, _Scope(dict(self._globals), self._given))

    def _items(self) -> Iterator[str]:
        """Yield the first word of each item in braces. Commas are optional."""
        self._scanner.expect("{")
        while not self._scanner.accept("}"):
            if not self._scanner.accept(","):
                yield self._scanner.word("a name, a value or '}'")

    def _words(self) -> list[str]:
        return list(self._items())

    def _definitions(self) -> dict[str, Text]:
        texts = {}
        for name in self._items():
            self._scanner.expect("=")
            empty = self._scanner.peek() in (",", "}")
            texts[name] = "" if empty else compile_text(self._scanner.word("a value"))
        return texts
