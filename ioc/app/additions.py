"""Records that came after the first release, and so give way to what a site already has.

They are all those of a later template, and those with `info(optional, ...)` in an earlier one.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ioc.app.sections import Section
from ioc.epics import RecordDefinition
from ioc.epics.templates.definition import NameTooLong
from ioc.epics.templates.folder import used_files
from ioc.links import Part

_REMEDY = "in a copy of that template among the site's"


class Additions:
    def __init__(self, site: Path | None, macros: Mapping[str, str], warnings: list[str]) -> None:
        """`macros` are those of the site's own files. Raises TemplateError."""
        self._site, self._warnings = site, warnings
        self._in_use = used_files(site, macros) if site else set()

    def add(self, section: Section, parts: Iterable[Part], macros: Mapping[str, str]) -> None:
        """Each part whose names are short enough."""
        for part in parts:
            file_name, site = f"{part.template}.template", self._site
            if site and site / file_name in self._in_use:  # the site's own, and no copy of ours
                site = None
            try:
                section.load([part], macros, site, optional=True)
            except NameTooLong as error:
                self._warnings.append(
                    f"{section.name} has no PVs from {file_name}: the name {error.name} is too "
                    f"long. Rename them {_REMEDY}."
                )

    def give_way(self, sections: Sequence[Section]) -> None:
        """Withdraw each of them whose name another record has, or has as an alias."""
        owners = {
            name: each
            for section in sections
            for each in section.definitions.values()
            for name in (each.name, *each.aliases)
            if not (each.optional and name == each.name)
        }
        for section in sections:
            for key, each in list(section.definitions.items()):
                if each.optional and owners.get(each.name, each) is not each:
                    section.withdraw(key, owners[each.name])
            self._warnings += [_left_out(*each) for each in section.withdrawn]


def _left_out(ours: RecordDefinition, theirs: RecordDefinition) -> str:
    text = f"The record at {ours.source} is left out: the name {ours.name} is taken by "
    if theirs.name != ours.name:
        return f"{text}an alias of {theirs.name}. Rename it {_REMEDY}."
    return f'{text}{theirs.source}. Rename it {_REMEDY}, or amend it with record("*", ...).'
