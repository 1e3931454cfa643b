"""Reads a standard access file. This may wait for the disk, and for names of hosts and users."""

import grp
import pwd
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from pathlib import Path

from ioc.epics.access.calc import INPUT_LETTERS, Calc
from ioc.epics.network import resolve
from ioc.epics.templates.macros import compile_text, expand
from ioc.epics.templates.scanner import Scanner, read_source

_RIGHTS = ("NONE", "READ", "WRITE")
_INPUTS = {f"INP{letter}": letter for letter in INPUT_LETTERS}
_BEFORE_COMMENT = re.compile(r"""(?:"(?:[^"\\]|\\.)*+"|[^#])*+""")


class AccessError(Exception):
    """An access file cannot be used. The message starts with its file and line."""


@dataclass(slots=True)
class Hosts:
    names: set[str] = field(default_factory=set)
    addresses: set[str] = field(default_factory=set)  # those that are written as such
    resolved: set[str] = field(default_factory=set)  # those of the names


@dataclass(slots=True, eq=False)
class Rule:
    """Of `users` and `hosts`, None admits all."""

    level: int
    right: int
    trapped: bool
    source: str
    users: set[str] | None = None
    hosts: list[Hosts] | None = None
    calc: Calc | None = None


@dataclass(slots=True)
class Group:
    inputs: dict[str, str] = field(default_factory=dict)  # PV names by letter
    rules: list[Rule] = field(default_factory=list)


@dataclass(slots=True)
class AccessFile:
    groups: dict[str, Group] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_acf(path: Path, macros: Mapping[str, str], resolve_hosts: bool) -> AccessFile:
    """Raises AccessError."""
    try:
        lines = read_source(path).split("\n")
    except ValueError as error:
        raise AccessError(f"{path}: {error}") from None
    for at, line in enumerate(lines):
        try:
            lines[at] = _expanded(line, macros)
        except ValueError as error:
            raise AccessError(f"{path}:{at + 1}: {error}; see the key access_macros") from None
    scanner = Scanner("\n".join(lines))
    try:
        return _Parser(scanner, path, resolve_hosts).file()
    except ValueError as error:
        raise AccessError(f"{path}:{scanner.line}: {error}") from None


def _expanded(line: str, macros: Mapping[str, str]) -> str:
    """As in base, a macro's value is read as syntax, so that it may be a list of names."""
    if "$" not in line or not (code := _BEFORE_COMMENT.match(line)):
        return line
    return expand(compile_text(code[0].replace("\\", "\\\\")), macros).replace("\n", " ")


class _Parser:
    def __init__(self, scanner: Scanner, path: Path, resolve_hosts: bool) -> None:
        self._scanner, self._path, self._resolve_hosts = scanner, path, resolve_hosts
        self._users: dict[str, set[str]] = {}
        self._hosts: dict[str, Hosts] = {}
        self._file = AccessFile()

    def file(self) -> AccessFile:
        groups = self._file.groups
        while self._scanner.peek():
            keyword = self._scanner.word("UAG or HAG or ASG")
            if keyword not in ("UAG", "HAG", "ASG"):
                self._pass_over(keyword, "UAG or HAG or ASG", "it is ignored")
                continue
            name = self._argument()
            if name in {"UAG": self._users.keys(), "HAG": self._hosts.keys()}.get(keyword, groups):
                raise ValueError(f"{keyword}({name}) is defined twice")
            if keyword == "ASG":
                groups[name] = self._group()
                continue
            # A macro may have left a name empty. It must not stand for a client that gives none.
            members = list(filter(None, self._names("}"))) if self._scanner.accept("{") else []
            if keyword == "UAG":
                self._users[name] = {user for each in members for user in self._users_of(each)}
            else:
                self._hosts[name] = self._host_group(members)
        if not groups:
            raise ValueError("the file defines no ASG, so no client could read or write")
        return self._file

    def _users_of(self, member: str) -> list[str]:
        """A role is a Unix group of this host."""
        if not member.startswith("role/"):
            return [member]
        try:
            group = grp.getgrnam(member.removeprefix("role/"))
        except (KeyError, ValueError):
            self._warn(f"{member} admits nobody: this host has no such group")
            return []
        return [*group.gr_mem, *(u.pw_name for u in pwd.getpwall() if u.pw_gid == group.gr_gid)]

    def _host_group(self, members: list[str]) -> Hosts:
        hosts = Hosts()
        for member in members:
            try:
                hosts.addresses.add(str(IPv4Address(member)))
            except ValueError:
                hosts.names.add(member.lower())
        for name in sorted(hosts.names) if self._resolve_hosts else ():
            if not (addresses := resolve(name)):
                self._warn(f"the host {name} is not known, so no client matches it by address")
            hosts.resolved.update(addresses)
        return hosts

    def _group(self) -> Group:
        group = Group()
        if self._scanner.accept("{"):
            while not self._scanner.accept("}"):
                word = self._scanner.word("RULE, or INPA to INPU")
                if word in _INPUTS:
                    if name := self._argument().strip():
                        group.inputs[_INPUTS[word]] = name
                elif word == "RULE":
                    group.rules.append(self._rule())
                else:
                    raise ValueError(f"expected RULE, or INPA to INPU, found {word[:40]!r}")
        for rule in list(group.rules):
            if rule.calc and (fault := _calc_fault(rule.calc, group)):
                self._file.warnings.append(f"{rule.source}: the rule never applies: {fault}")
                group.rules.remove(rule)
        return group

    def _rule(self) -> Rule:
        scanner = self._scanner
        scanner.expect("(")
        level = scanner.word("a level")
        if not (level.isascii() and level.isdigit()):
            raise ValueError(f"expected the level 0 or 1, found {level[:40]!r}")
        scanner.expect(",")
        if (written := scanner.word(" or ".join(_RIGHTS))) not in _RIGHTS:
            self._warn(f"the rule never applies: {written[:40]!r} is not NONE, READ or WRITE")
        right = _RIGHTS.index(written) if written in _RIGHTS else 0
        trapped = scanner.accept(",") and self._keyword("TRAPWRITE", "NOTRAPWRITE") == "TRAPWRITE"
        scanner.expect(")")
        rule = Rule(int(level), right, trapped, f"{self._path}:{scanner.line}")
        if scanner.accept("{"):
            self._condition(rule)  # an empty block would admit everyone; base refuses it too
            while not scanner.accept("}"):
                self._condition(rule)
        return rule

    def _condition(self, rule: Rule) -> None:
        keyword = self._scanner.word("UAG or HAG or CALC")
        if keyword not in ("UAG", "HAG", "CALC"):
            self._pass_over(keyword, "UAG or HAG or CALC", "the rule never applies")
            rule.right = 0
            return
        if keyword == "CALC":
            if rule.calc:  # base would forget the first, which may be the one about beam
                raise ValueError("a rule can have only one CALC; join them with &&")
            rule.calc = Calc(self._argument())
            return
        self._scanner.expect("(")
        for name in self._names(")"):
            if name not in (self._users if keyword == "UAG" else self._hosts):
                raise ValueError(f"{keyword}({name}) is not defined above")
            if keyword == "UAG":
                rule.users = (rule.users or set()) | self._users[name]
            else:
                rule.hosts = [*(rule.hosts or ()), self._hosts[name]]

    def _pass_over(self, keyword: str, wanted: str, effect: str) -> None:
        """Base 7.0.10 does so with what a later one may know, such as the METHOD of secure PVA."""
        if self._scanner.peek() != "(" or keyword == "RULE":
            raise ValueError(f"expected {wanted}, found {keyword[:40]!r}")
        self._warn(f"{effect}: {keyword[:40]} is not supported")
        self._scanner.braces()
        if self._scanner.peek() == "{":
            self._scanner.braces()

    def _argument(self) -> str:
        self._scanner.expect("(")
        name = self._scanner.word("a name")
        self._scanner.expect(")")
        return name

    def _names(self, closer: str) -> list[str]:
        names = [self._scanner.word("a name")]
        while self._scanner.accept(","):
            names.append(self._scanner.word("a name"))
        self._scanner.expect(closer)
        return names

    def _keyword(self, *allowed: str) -> str:
        wanted = " or ".join(allowed)
        word = self._scanner.word(wanted)
        if word not in allowed:
            raise ValueError(f"expected {wanted}, found {word[:40]!r}")
        return word

    def _warn(self, text: str) -> None:
        self._file.warnings.append(f"{self._path}:{self._scanner.line}: {text}")


def _calc_fault(calc: Calc, group: Group) -> str | None:
    if missing := sorted(calc.letters - group.inputs.keys()):
        return f'CALC("{calc.text}") needs INP{missing[0]}'
    return None if calc.letters else f'CALC("{calc.text}") uses no input'  # as in base
