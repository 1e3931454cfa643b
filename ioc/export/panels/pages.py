"""Every page of one IOC or of several, by its file's name without the extension."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace

from ioc.export.catalogue import Catalogue, Group
from ioc.export.panels.link_pages import link_pages
from ioc.export.panels.navigation import OVERVIEW, ioc_page, operator_page
from ioc.export.panels.overview import overview, own_page
from ioc.export.panels.widgets import Sheet


def all_pages(*catalogues: Catalogue) -> dict[str, Sheet]:
    """Several IOCs share one overview."""
    iocs = named_apart(catalogues)
    pages = {OVERVIEW: overview(iocs)}
    for ioc in iocs:
        pages[ioc_page(ioc.own.name, is_alone=len(iocs) == 1)] = own_page(ioc)
        for link in ioc.links:
            pages |= link_pages(link)
    return pages


def home_pages(*catalogues: Catalogue) -> dict[str, str]:
    """Which of `all_pages` to open for a link or an IOC, by the prefix of its PVs."""
    iocs = named_apart(catalogues)
    pages = {ioc.own.prefix: ioc_page(ioc.own.name, is_alone=len(iocs) == 1) for ioc in iocs}
    links = (link.group for ioc in iocs for link in ioc.links)
    return pages | {group.prefix: operator_page(group.name) for group in links}


def named_apart(catalogues: Sequence[Catalogue]) -> list[Catalogue]:
    """Links or IOCs that share a name go by their PVs' prefixes instead."""
    iocs = [copy(each) for each in catalogues]
    if len(iocs) > 1:
        links = (link.group for ioc in iocs for link in ioc.links)
        rename = _renamer([*links, *(ioc.own for ioc in iocs)])
        for ioc in iocs:
            ioc.own = rename(ioc.own)
            ioc.links = [replace(link, group=rename(link.group)) for link in ioc.links]
    return iocs


def _renamer(groups: Iterable[Group]) -> Callable[[Group], Group]:
    uses = Counter(group.name.casefold() for group in groups)  # as some file systems do

    def rename(group: Group) -> Group:
        is_shared = uses[group.name.casefold()] > 1
        return replace(group, name=group.prefix.removesuffix(":")) if is_shared else group

    return rename
