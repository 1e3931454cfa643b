"""Reads YAML into mappings, lists and text, and remembers the line of every key.

No scalar is interpreted here. YAML 1.1 takes `Off` and `NO` for false, `01` for 1 and `1e9` for
text; only the model that a value is meant for knows what it is.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from ioc.config.faults import Fault, KeyPath
from ioc.config.variables import substitute

MOST_BYTES = 2**20
MOST_LEVELS = 20
MOST_VALUES = 100_000  # once every alias is expanded

_CHARACTERS_A_VALUE = 100  # a long text counts as several values
_TOO_DEEP = f"is nested deeper than the limit of {MOST_LEVELS} levels"
_NULLS = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")
}
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_ODD_SPACES = re.compile("[\t\xa0\u202f\x85\u2028\u2029]")
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")


class UnreadableError(Exception):
    """A fault after which the rest of the file has no meaning."""

    def __init__(self, line: int, message: str, keys: KeyPath = ()) -> None:
        super().__init__(message)
        self.fault = Fault(line, keys, message)


@dataclass
class Document:
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    unknown: set[KeyPath] = field(default_factory=set)
    """Values that could not be had. Their fault is reported; nothing more need be said."""

    def locate(self, keys: KeyPath, message: str) -> Fault:
        """A key that is not in the file gets the line of the nearest parent that is."""
        parents = (keys[:length] for length in range(len(keys), -1, -1))
        return Fault(next((self.lines[p] for p in parents if p in self.lines), None), keys, message)


@dataclass(frozen=True)
class _Node:
    value: "str | list[_Node] | dict[str, _Node] | None"
    line: int
    size: int = 1
    levels: int = 0


def read_document(text: str, environ: Mapping[str, str], top_keys: Collection[str]) -> Document:
    """Parse the text. Beside `top_keys`, a key that only holds anchors is left out."""
    text = _ODD_SPACES.sub(" ", text)
    if control := _CONTROLS.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise UnreadableError(line, f"has the control character U+{ord(control[0]):04X}; delete it")
    composer = _Composer(yaml.parse(text, _LOADER))
    try:
        root = composer.only_document()
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text.rstrip().split("\n")) from error
    if isinstance(root.value, dict):
        wanted = {
            key: node
            for key, node in root.value.items()
            if key in top_keys or not (key.startswith("x-") or key in composer.lenders)
        }
        root = replace(root, value=wanted)
    document = Document(faults=composer.faults)
    document.data = _expand(root, (), document, environ)
    return document


def _expand(node: _Node, keys: KeyPath, document: Document, environ: Mapping[str, str]) -> Any:
    document.lines[keys] = node.line
    value = node.value
    if isinstance(value, dict):
        return {key: _expand(item, (*keys, key), document, environ) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, (*keys, str(n)), document, environ) for n, item in enumerate(value)]
    try:
        return value and substitute(value, environ)
    except ValueError as error:
        document.faults.append(Fault(node.line, keys, str(error)))
        document.unknown.add(keys)
        return value


class _Composer:
    """Builds nodes from the parser's events. An alias shares its node, so a bomb costs nothing."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[_Node, KeyPath]] = {}
        self._values = 0
        self.faults: list[Fault] = []
        self.lenders: set[str] = set()  # top-level keys with an anchor that is used

    def only_document(self) -> _Node:
        root = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self._events), ())
                if node.value is not None and root is not None:
                    raise UnreadableError(node.line, "a second document begins; delete the ---")
                if node.value is not None:
                    root = node
        if root is None:
            raise UnreadableError(1, "the file is empty; it needs at least prefix and links")
        return root

    def _node(self, event: Any, keys: KeyPath) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            node = self._alias(str(event.anchor), line, keys)
            self._count(node.size, len(keys) + node.levels, line)
            return node
        if event.tag not in _PLAIN_TAGS:
            raise UnreadableError(line, f"the tag {event.tag} is not supported", keys)
        before = self._values
        self._count(1 + len(getattr(event, "value", "")) // _CHARACTERS_A_VALUE, len(keys), line)
        if isinstance(event, yaml.ScalarEvent):
            null = not event.style and not event.tag and event.value in _NULLS
            node = _Node(None if null else event.value, line)
        elif isinstance(event, yaml.SequenceStartEvent):
            items = [self._node(e, (*keys, str(n))) for n, e in enumerate(self._until_end())]
            node = _Node(items, line, levels=_levels_above(items))
        else:
            entries = self._entries(keys)
            node = _Node(entries, line, levels=_levels_above(entries.values()))
        node = replace(node, size=self._values - before)
        if event.anchor:
            self._anchors[event.anchor] = node, keys
        return node

    def _count(self, values: int, levels: int, line: int) -> None:
        self._values += values
        if self._values > MOST_VALUES:
            cause = f"with its aliases expanded, the file is over the limit of {MOST_VALUES} values"
            raise UnreadableError(line, cause)
        if levels > MOST_LEVELS:
            raise UnreadableError(line, _TOO_DEEP)

    def _alias(self, name: str, line: int, keys: KeyPath) -> _Node:
        if name not in self._anchors:
            raise UnreadableError(line, f"*{name} needs a complete &{name} above it", keys)
        node, origin = self._anchors[name]
        if origin[:1] != keys[:1]:
            self.lenders.update(origin[:1])
        return node

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _entries(self, keys: KeyPath) -> dict[str, _Node]:
        own: dict[str, _Node] = {}
        merged: dict[str, _Node] = {}
        for event in self._until_end():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                cause = "a key must be plain text; put quotes around text that begins with { or ["
                raise UnreadableError(line, cause, keys)
            key = event.value
            node = replace(self._node(next(self._events), (*keys, key)), line=line)
            if key == "<<" and not event.style:
                merged = self._merge(node, keys) | merged
            elif key in own:
                cause = f"is given twice; the first is on line {own[key].line}"
                self.faults.append(Fault(line, (*keys, key), cause))
            else:
                own[key] = node
        return merged | own

    def _merge(self, node: _Node, keys: KeyPath) -> dict[str, _Node]:
        merged: dict[str, _Node] = {}
        for source in node.value if isinstance(node.value, list) else [node]:
            if not isinstance(source.value, dict):
                raise UnreadableError(node.line, "<< needs a mapping, such as <<: *common", keys)
            merged = source.value | merged
        return merged


def _levels_above(children: Collection[_Node]) -> int:
    return 1 + max((child.levels for child in children), default=0)


def _explain(error: yaml.MarkedYAMLError, lines: list[str]) -> UnreadableError:
    """Add to the parser's words the likely cause, judged by the line as it was typed."""
    number = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    if "nesting" in str(error.problem):  # the parser looks ahead, and may reach its own limit first
        return UnreadableError(number, _TOO_DEEP)
    begun = min(error.context_mark.line + 1 if error.context_mark else number, number)
    context = error.context or ""
    if any(word in context for word in ("flow", "quoted", "simple key")):
        number = begun
    typed = lines[number - 1].split(" #")[0].strip()
    if "flow" in context and "${" in typed:
        advice = 'inside { } or [ ], put quotes around a variable: "${NAME}"'
    elif "flow" in context or "quoted" in context:
        advice = "check the quotes, brackets and commas that begin on this line"
    elif re.fullmatch(r"[^:]+: +([^\"'].*:|[{\[%@`].*)", typed):
        key, value = typed.split(":", 1)
        advice = f'put the value in quotes: {key[:40]}: "{value.strip()[:60]}"'
    elif "simple key" in context:
        advice = "write key: value, with a space after the colon"
    else:
        advice = "check the indentation, and that each colon here and above has a space after it"
    return UnreadableError(number, f"is not valid YAML ({error.problem}); {advice}")
