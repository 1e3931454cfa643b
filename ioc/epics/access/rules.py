"""Access security: who may read and write, from a standard .acf file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

from ioc.epics.templates.scanner import Scanner, read_source

_RIGHTS = ("NONE", "READ", "WRITE")


class AccessError(Exception):
    """An access file cannot be used. The message starts with its file and line."""


@dataclass(slots=True)
class Identity:
    """A client. It declares its own user and host; only the address is observed."""

    address: str
    user: str = ""
    host: str = ""


class Rights(NamedTuple):
    read: bool
    write: bool
    logged: bool


@dataclass(slots=True)
class _Rule:
    level: int
    right: int
    trapped: bool
    members: dict[str, set[str]] = field(default_factory=dict)  # under "UAG" and "HAG"

    def admits(self, client: Identity) -> bool:
        users, hosts = self.members.get("UAG"), self.members.get("HAG")
        if users is not None and client.user not in users:
            return False
        if hosts is None or client.address in hosts:
            return True
        return client.host.lower() in hosts and not _is_address(client.host)


class AccessRules:
    def __init__(self, groups: Mapping[str, list[_Rule]]) -> None:
        self._groups = groups

    @classmethod
    def load(cls, path: Path) -> "AccessRules":
        """Read UAG, HAG, ASG and RULE. Anything else raises AccessError."""
        try:
            scanner = Scanner(read_source(Path(path)))
        except ValueError as error:
            raise AccessError(f"{path}: {error}") from None
        try:
            return cls(_Parser(scanner).file())
        except ValueError as error:
            raise AccessError(f"{path}:{scanner.line}: {error}") from None

    def defines(self, group: str) -> bool:
        return group in self._groups

    def rights(self, group: str, level: int, client: Identity) -> Rights:
        """Apply the highest right of any rule that matches. VAL is level 0, other fields 1."""
        right, trapped = 0, False
        for rule in self._groups.get(group, self._groups.get("DEFAULT", [])):
            if rule.right > right and level <= rule.level and rule.admits(client):
                right, trapped = rule.right, rule.trapped
        return Rights(read=right >= 1, write=right >= 2, logged=trapped)


class _Parser:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._lists: dict[str, dict[str, set[str]]] = {"UAG": {}, "HAG": {}}
        self._groups: dict[str, list[_Rule]] = {}

    def file(self) -> dict[str, list[_Rule]]:
        while self._scanner.peek():
            keyword = self._keyword("UAG", "HAG", "ASG")
            self._scanner.expect("(")
            name = self._name("a name")
            self._scanner.expect(")")
            if name in self._lists.get(keyword, self._groups):
                raise ValueError(f"{keyword}({name}) is defined twice")
            if keyword == "ASG":
                self._groups[name] = self._rules()
            else:
                self._lists[keyword][name] = self._members(keyword)
        if not self._groups:
            raise ValueError("the file defines no ASG, so no client could read or write")
        return self._groups

    def _members(self, keyword: str) -> set[str]:
        if not self._scanner.accept("{"):
            return set()
        names = self._names("}")
        if keyword == "UAG" and any(name.startswith("role/") for name in names):
            raise ValueError("role/ members are not supported; list the users")
        return {name.lower() if keyword == "HAG" else name for name in names}

    def _rules(self) -> list[_Rule]:
        rules = []
        if self._scanner.accept("{"):
            while not self._scanner.accept("}"):
                rules.append(self._rule())
        return rules

    def _rule(self) -> _Rule:
        scanner = self._scanner
        self._keyword("RULE")
        scanner.expect("(")
        level = int(self._keyword("0", "1"))
        scanner.expect(",")
        right = _RIGHTS.index(self._keyword(*_RIGHTS))
        trapped = scanner.accept(",") and self._keyword("TRAPWRITE", "NOTRAPWRITE") == "TRAPWRITE"
        scanner.expect(")")
        rule = _Rule(level, right, trapped)
        if scanner.accept("{"):
            self._condition(rule)  # an empty block would admit everyone; base refuses it too
            while not scanner.accept("}"):
                self._condition(rule)
        return rule

    def _condition(self, rule: _Rule) -> None:
        keyword = self._keyword("UAG", "HAG")
        self._scanner.expect("(")
        for name in self._names(")"):
            if name not in self._lists[keyword]:
                raise ValueError(f"{keyword}({name}) is not defined above")
            rule.members.setdefault(keyword, set()).update(self._lists[keyword][name])

    def _names(self, closer: str) -> list[str]:
        names = [self._name("a name")]
        while self._scanner.accept(","):
            names.append(self._name("a name"))
        self._scanner.expect(closer)
        return names

    def _name(self, what: str) -> str:
        name = self._scanner.word(what)
        if "$(" in name or "${" in name:
            raise ValueError(f"macros are not supported in access files: {name}")
        if not name:
            raise ValueError("a name cannot be empty")
        return name

    def _keyword(self, *allowed: str) -> str:
        wanted = " or ".join(allowed)
        word = self._scanner.word(wanted)
        if word == "CALC" or (len(word) == 4 and word.startswith("INP")):
            raise ValueError(f"{word} is not supported: rules cannot depend on PVs")
        if word not in allowed:
            raise ValueError(f"expected {wanted}, found {word[:40]!r}")
        return word


def _is_address(host: str) -> bool:
    try:
        IPv4Address(host)
    except ValueError:
        return False
    return True
