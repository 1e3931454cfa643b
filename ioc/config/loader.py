"""From a file to a `Config`, or to a `ConfigError` with all of its faults."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ioc.config.address import parse_address
from ioc.config.document import MOST_BYTES, Document, UnreadableError, read_document
from ioc.config.faults import ConfigError, Fault, Problem
from ioc.config.model import Config, FileKeys
from ioc.config.names import link_clashes
from ioc.config.sections import check_racks, read_instruments, read_links
from ioc.config.validation import Validator
from ioc.text import TextError, read_text

Check = Callable[[Config], Iterable[Problem]]

_INDENT = re.compile(r"^[ \t]*\t", re.MULTILINE)
_TABBED = re.compile(r" *\t\s*[^\s#]")


def load_config(
    path: Path, environ: Mapping[str, str] = os.environ, check: Check | None = None
) -> Config:
    """Read a file. `check` adds problems of its own; it is shown only the usable links."""
    try:
        text = read_text(path, MOST_BYTES)
    except TextError as error:
        raise ConfigError(path, [Fault(None, (), str(error))]) from error
    tabs = [
        Fault(number, (), "is indented with a tab; YAML allows only spaces")
        for number, line in enumerate(text.split("\n"), 1)
        if _TABBED.match(line)
    ]
    if tabs:
        raise ConfigError(path, tabs + _faults_behind_tabs(text, path, environ, check))
    try:
        document = read_document(text, environ, FileKeys.model_fields)
    except UnreadableError as error:
        raise ConfigError(path, [error.fault]) from error
    return _build(document, path, check)


def parse_config(data: Mapping[str, Any], check: Check | None = None) -> Config:
    """Check a configuration that is already in memory. Variables are not substituted."""
    return _build(Document(data), None, check)


def _faults_behind_tabs(
    text: str, path: Path, environ: Mapping[str, str], check: Check | None
) -> list[Fault]:
    """The file's other faults, at the tab width that makes the best sense of it."""
    readings: list[list[Fault]] = []
    for width in (2, 4, 8):
        spaced = "\n".join(_without_tabs(line, width) for line in text.split("\n"))
        try:
            _build(read_document(spaced, environ, FileKeys.model_fields), path, check)
        except ConfigError as error:
            readings.append(error.faults)
        except UnreadableError:
            continue
        else:
            return []
    return min(readings, key=len, default=[])


def _without_tabs(line: str, width: int) -> str:
    return _INDENT.sub(lambda indent: indent[0].expandtabs(width), line)


def _build(document: Document, path: Path | None, check: Check | None) -> Config:
    if not isinstance(document.data, Mapping):
        cause = "is not a configuration, which has the keys prefix and links"
        raise ConfigError(path, [document.locate((), cause)])
    validator = Validator()
    for keys in document.unknown:
        validator.settle(keys)
    config = _read_sections(document, path, validator)
    problems = [*validator.problems, *(check(config) if check else ())]
    if problems or document.faults:
        raise ConfigError(path, [*document.faults, *config.error(problems).faults])
    return config


def _read_sections(document: Document, path: Path | None, validator: Validator) -> Config:
    entries = validator.mapping(document.data, ())
    entries = validator.known_keys(entries, (), list(FileKeys.model_fields))
    instruments = validator.mapping(entries.pop("instruments", None), ("instruments",))
    links = validator.mapping(entries.pop("links", None), ("links",))
    if not links:
        validator.report(("links",), "needs at least one, such as L1: {kind: wdm, backend: sim}")
    entries["links"] = {}
    top = (
        validator.model(FileKeys, entries, ())
        or validator.model(FileKeys, entries | {"prefix": ""}, ())
        or FileKeys.model_validate({"prefix": "", "links": {}})
    )
    validator.problems.extend(link_clashes(links, top.ioc_name))
    folder = path.parent if path else Path()
    config = Config(
        path,
        top.prefix,
        top.ioc_name,
        _existing(folder, top.templates, "templates", "folder", validator),
        _existing(folder, top.access_file, "access_file", "file", validator),
        read_instruments(instruments, validator),
        read_links(links, instruments.keys(), validator),
        document,
        top.access_macros or {},
        top.access_by_address,
        top.pva,
        parse_address(top.web),
    )
    check_racks(config, validator)
    return config


def _existing(
    folder: Path, name: str | None, key: str, what: str, validator: Validator
) -> Path | None:
    if name is None:
        return None
    try:
        path = (folder / Path(name).expanduser()).absolute()
        if path.is_dir() if what == "folder" else path.is_file():
            return path
        validator.report((key,), f"there is no {what} {path}")
    except (OSError, RuntimeError) as error:  # no permission, or ~ of an unknown user
        validator.report((key,), f"cannot be opened: {error}")
    return None
