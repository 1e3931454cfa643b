"""Access security: who may read and write just now."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ioc.epics.access.acf import AccessFile, Group, Hosts, Rule, read_acf
from ioc.epics.records.record import Record


@dataclass(frozen=True, slots=True)
class Identity:
    """A client. It declares its own user and host, if any; only the address is observed."""

    address: str
    user: str = ""
    host: str = ""


class Rights(NamedTuple):
    read: bool
    write: bool
    logged: bool


class AccessRules:
    """The rules of one file, with the present values of their inputs."""

    def __init__(self, read: Callable[[], AccessFile], by_address: bool) -> None:
        self.listeners: list[Callable[[], None]] = []  # called when any right may have changed
        self._read, self._by_address = read, by_address
        self._file = read()
        self._values: dict[str, float] = {}
        self._holding: set[Rule] = set()  # the rules whose CALC is true

    @classmethod
    def load(
        cls,
        path: Path,
        macros: Mapping[str, str] | None = None,
        *,
        by_address: bool = False,
        resolve_hosts: bool = False,
    ) -> "AccessRules":
        """Raises AccessError.

        With `resolve_hosts`, a client that declares no host is known by the addresses of the names
        in a HAG. With `by_address` every client is, as under base's asCheckClientIP.
        """
        read = partial(read_acf, Path(path), macros or {}, by_address or resolve_hosts)
        return cls(read, by_address)

    async def reload(self) -> None:
        """Raises AccessError, and then the rules stay as they were."""
        self._file = await asyncio.to_thread(self._read)
        self._values = {name: self._values[name] for name in self.inputs & self._values.keys()}
        self._review(always=True)

    @property
    def inputs(self) -> set[str]:
        """The PVs that some CALC uses. Each is lost until `set_input` gives it a value."""
        return {
            group.inputs[letter]
            for group in self._file.groups.values()
            for rule in group.rules
            for letter in (rule.calc.letters if rule.calc else ())
        }

    def set_input(self, name: str, value: float | None) -> None:
        """None means lost or invalid: no rule that uses the input applies."""
        if value != self._values.get(name):
            if value is None:
                del self._values[name]
            else:
                self._values[name] = value
            self._review(always=False)

    def defines(self, group: str) -> bool:
        return group in self._file.groups

    def warnings(self, records: Iterable[Record]) -> list[str]:
        groups = {record.raw_field("ASG") or "DEFAULT" for record in records}
        effect = "follow DEFAULT" if self.defines("DEFAULT") else "cannot be read or written"
        undefined = [
            f"The access file has no ASG({group}), so its records {effect}"
            for group in sorted(groups)
            if not self.defines(group)
        ]
        return self._file.warnings + undefined

    def rights(self, group: str, level: int, client: Identity) -> Rights:
        """Apply the highest right of any rule that matches. VAL is level 0, other fields 1."""
        right, trapped, groups = 0, False, self._file.groups
        for rule in (groups.get(group) or groups.get("DEFAULT") or Group()).rules:
            if rule.right > right and level <= rule.level and self._admits(rule, client):
                right, trapped = rule.right, rule.trapped
        return Rights(read=right >= 1, write=right >= 2, logged=trapped)

    def _admits(self, rule: Rule, client: Identity) -> bool:
        return (
            (rule.users is None or client.user in rule.users)
            and (rule.hosts is None or any(self._is_among(each, client) for each in rule.hosts))
            and (rule.calc is None or rule in self._holding)
        )

    def _is_among(self, hosts: Hosts, client: Identity) -> bool:
        if client.address in hosts.addresses:
            return True
        if self._by_address or not client.host:
            return client.address in hosts.resolved
        return client.host.lower() in hosts.names

    def _review(self, always: bool) -> None:
        before, holding = self._holding, set()
        for group in self._file.groups.values():
            known = {
                letter: self._values[name]
                for letter, name in group.inputs.items()
                if name in self._values
            }
            for rule in group.rules:
                if rule.calc and rule.calc.letters <= known.keys() and rule.calc.holds(known):
                    holding.add(rule)
        self._holding = holding
        if always or holding != before:
            for listener in list(self.listeners):
                listener()
