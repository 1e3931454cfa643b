"""Templates that came after the first release, and so give way to what a site already has."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ioc.app.sections import Section
from ioc.epics import RecordDefinition, TemplateError
from ioc.epics.templates.definition import NameTooLong
from ioc.links import Part

LoadSite = Callable[[list[RecordDefinition]], list[RecordDefinition]]


class Additions:
    def __init__(self, site: Path | None, warnings: list[str]) -> None:
        self._site, self._warnings = site, warnings
        self._added: list[tuple[Section, Part, list[RecordDefinition]]] = []

    def add(self, section: Section, parts: Iterable[Part], macros: Mapping[str, str]) -> None:
        """Each part whose names are free in the section, and short enough."""
        taken = {name for d in section.definitions.values() for name in (d.name, *d.aliases)}
        for part in parts:
            extra = Section(section.name, section.prefix, section.signals)
            try:
                extra.load([part], macros, self._site)
            except NameTooLong as error:
                self._warn(section, part, f"{error.name} is too long")
                continue
            definitions = [*extra.definitions.values()]
            if clashes := [each.name for each in definitions if each.name in taken]:
                self._warn(section, part, f"{clashes[0]} is taken")
            else:
                section.add(definitions, part.scope)
                self._added.append((section, part, definitions))

    def give_way(self, definitions: Iterable[RecordDefinition], load_site: LoadSite) -> None:
        """Withdraw each part with a name that the site's files give an alias, or another type.

        A record of the same name and type amends ours, as it would any other.
        """
        ours = {each.name for _, _, added in self._added for each in added}
        older = [
            replace(each, fields={**each.fields}, info={**each.info})
            for each in definitions
            if each.name not in ours
        ]
        types: dict[str, str | None] = {}
        with suppress(TemplateError):  # then the files know of these parts, or have a fault
            theirs = load_site(older)
            types |= {each.name: each.type for each in theirs}
            types |= {alias: None for each in older + theirs for alias in each.aliases}
        for section, part, added in self._added:
            if clashes := [d.name for d in added if types.get(d.name, d.type) != d.type]:
                self._warn(section, part, f"{clashes[0]} is taken")
                section.remove(added)

    def _warn(self, section: Section, part: Part, obstacle: str) -> None:
        self._warnings.append(
            f"{section.name} has no PVs from {part.template}.template: the name {obstacle}. "
            "Rename them in a copy of it among the site's templates."
        )
