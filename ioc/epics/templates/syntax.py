"""Parses an EPICS database file into statements whose macros are still to be expanded."""

from dataclasses import dataclass
from functools import lru_cache

from ioc.epics.templates.definition import TemplateError
from ioc.epics.templates.macros import Text, compile_text
from ioc.epics.templates.scanner import Scanner

# Each keyword, with its number of arguments.
_IN_FILE = {"record": 2, "grecord": 2, "alias": 2, "include": 1}
_IN_RECORD = {"field": 2, "info": 2, "alias": 1, "include": 1}


@dataclass(frozen=True, slots=True)
class Statement:
    keyword: str
    arguments: tuple[Text, ...]
    source: str
    body: tuple["Statement", ...] = ()


@lru_cache(maxsize=32)  # one template serves hundreds of links
def parse(text: str, file_name: str, in_record: bool) -> tuple[Statement, ...]:
    scanner = Scanner(text)
    statements = []
    try:
        while scanner.peek():
            statements.append(_statement(scanner, file_name, _IN_RECORD if in_record else _IN_FILE))
    except ValueError as error:
        raise TemplateError(f"{file_name}:{scanner.line}: {error}") from None
    return tuple(statements)


def _statement(scanner: Scanner, file_name: str, keywords: dict[str, int]) -> Statement:
    wanted = " or ".join(keyword for keyword in keywords if keyword != "grecord")
    keyword = scanner.word(wanted)
    source = f"{file_name}:{scanner.line}"
    if keyword not in keywords:
        raise ValueError(f"expected {wanted}, found {keyword[:40]!r}{_hint(keyword)}")
    if keyword == "include":
        return Statement(keyword, (compile_text(scanner.word("a file name")),), source)
    scanner.expect("(")
    arguments = [compile_text(scanner.word("a name"))]
    if keywords[keyword] == 2:
        scanner.expect(",")
        is_json = scanner.peek() in ("{", "[") and keyword in ("field", "info")
        value = scanner.braces().replace("\\", "\\\\") if is_json else scanner.word("a value")
        arguments.append(compile_text(value))
    scanner.expect(")")
    body = []
    if keyword in ("record", "grecord") and scanner.accept("{"):
        while not scanner.accept("}"):
            if not scanner.peek():
                raise ValueError(f"the record at {source} lacks its closing '}}'")
            body.append(_statement(scanner, file_name, _IN_RECORD))
    return Statement(keyword, tuple(arguments), source, tuple(body))


def _hint(keyword: str) -> str:
    if keyword.startswith("$"):
        return '; a macro here must start its line, and have the value "" or "#"'
    if keyword == "substitute":
        return "; expand the file with msi first"
    return "; is a '}' missing above?" if keyword in _IN_FILE else ""
