"""Rules for the names that become part of a PV's."""

import re
from collections.abc import Collection, Iterator

from ioc.config.faults import Problem
from ioc.config.wording import quoted
from ioc.epics.templates.definition import MAX_NAME_LENGTH

# As in the Application Developer's Guide, with NSLS-II's braces and the "#" of other sites.
LEGAL_IN_NAME = r"A-Za-z0-9_\-+:;\[\]<>{}#"
NAME_ADVICE = "use letters, digits and _ - + : ; [ ] < > { } #"
ILLEGAL_IN_NAME = re.compile(f"[^{LEGAL_IN_NAME}]")


def name_fault(name: str) -> str | None:
    if illegal := ILLEGAL_IN_NAME.search(name):
        character = illegal[0]
        shown = "a space" if character == " " else f"the character {character!r}"
        advice = NAME_ADVICE
        if "$(" in name:
            advice = "a variable is written ${NAME}"
        elif character in "“”‘’„":
            advice = 'use straight quotes: "'
        return f"{quoted(name)} has {shown}, which a PV name cannot; {advice}"
    if len(name) > MAX_NAME_LENGTH:
        return f"is {len(name)} characters long; a whole PV name may have {MAX_NAME_LENGTH}"
    return None


def name_problems(section: str, names: Collection[str]) -> Iterator[Problem]:
    """Names that differ only in case would share one panel file on Windows and macOS."""
    first: dict[str, str] = {}
    for name in names:
        if fault := name_fault(name) if name else "a name cannot be empty":
            yield (section, name), fault
        elif (other := first.setdefault(name.lower(), name)) != name:
            yield (section, name), f"differs from {other} only in letter case; rename one"


def link_clashes(links: Collection[str], ioc_name: str) -> Iterator[Problem]:
    """Each link, and the IOC, owns every PV that begins with its name and a colon."""
    for name in links:
        if name.lower() == ioc_name.lower():
            yield ("links", name), f"is also the ioc_name, {ioc_name}; rename one"
        parents = {name[:at] for at, each in enumerate(name[:MAX_NAME_LENGTH]) if each == ":"}
        for other in sorted(parents):
            if other in links or other == ioc_name:
                yield ("links", name), f"its PVs would fall among those of {other}; rename one"
        if ioc_name.startswith(f"{name}:"):
            yield ("ioc_name",), f"its PVs would fall among those of the link {name}; rename one"
