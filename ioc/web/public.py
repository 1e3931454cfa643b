"""What an anonymous reader may see just now. All else in this package starts from a `View`."""

import asyncio
import copy
import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

from ioc.epics import AccessRules
from ioc.epics.access.rules import Identity
from ioc.export.catalogue import Catalogue, Group, LinkGroup, Pv
from ioc.export.panels import widgets as w
from ioc.export.panels.pages import all_pages
from ioc.web.layout import Page, lay_out

# Without an address too: behind a proxy, a tunnel or a published port, it is not the reader's.
ANONYMOUS = Identity(address="")
_MOST_VIEWS = 4  # a rule that follows the beam goes back and forth between a few

Grants = frozenset[tuple[str, int]]
"""The access groups that may be read, each with its levels: 0 for VAL, 1 for the other fields."""


class View:
    """The catalogue without its hidden PVs, and the pages that it gives."""

    def __init__(self, whole: Catalogue, grants: Grants) -> None:
        self.grants = grants
        self.edition = secrets.token_hex(8)  # tells a browser that its page is out of date
        self.catalogue = _visible(whole, lambda pv, level: (_group_of(pv), level) in grants)
        self.pvs = {pv.name: pv for pv in self.catalogue}
        self.hidden = any((_group_of(pv), 1) not in grants for pv in whole)
        """Whether anything at all is."""
        self.hidden_keys = {
            link.group.name: {k for k, pv in by_key(link.group).items() if pv.name not in self.pvs}
            for link in whole.links
        }
        """Of each link's records and its branches'."""
        self._sheets = all_pages(self.catalogue) if self.catalogue.links else {}
        jumps = (
            each for s in self._sheets.values() for each in s.widgets if isinstance(each, w.Jump)
        )
        self._visits = {(jump.page, jump.branch) for jump in jumps}
        self._pages: dict[tuple[str, str], Page] = {}

    def may_read_fields(self, name: str) -> bool:
        return name in self.pvs and (_group_of(self.pvs[name]), 1) in self.grants

    def page(self, name: str, branch: str) -> Page | None:
        if (name, branch) in self._visits and (name, branch) not in self._pages:
            self._pages[name, branch] = lay_out(self._sheets[name], branch)
        return self._pages.get((name, branch))


class Public:
    def __init__(self, whole: Catalogue, access: AccessRules | None) -> None:
        self._access = access
        self._groups = {_group_of(pv) for pv in whole}
        self._build = lru_cache(_MOST_VIEWS)(partial(View, whole))
        self._view = self._build(self._grants())
        self._building = asyncio.Lock()

    async def view(self) -> View:
        """By the rules of this moment: they may have been read again, or depend on a PV."""
        while not self.is_current(self._view):
            async with self._building:
                if not self.is_current(self._view):
                    self._view = await asyncio.to_thread(self._build, self._grants())
        return self._view

    def is_current(self, view: View) -> bool:
        return view.grants == self._grants()

    def _grants(self) -> Grants:
        return frozenset(
            (group, level)
            for group in self._groups
            for level in (0, 1)
            if self._access is None or self._access.rights(group, level, ANONYMOUS).read
        )


def by_key(link: Group) -> dict[str, Pv]:
    """A link's records and its branches', under the names of a post-mortem's columns."""
    scoped = {f"{each.name}.{key}": pv for each in link.branches for key, pv in each.pvs.items()}
    return link.pvs | scoped


def _group_of(pv: Pv) -> str:
    return str(pv.record.raw_field("ASG"))


def _visible(whole: Catalogue, may_read: Callable[[Pv, int], bool]) -> Catalogue:
    def keep(group: Group) -> Group:
        pvs = {
            key: pv if may_read(pv, 1) else replace(pv, description=pv.name)
            for key, pv in group.pvs.items()
            if may_read(pv, 0)
        }
        branches = tuple(each for each in map(keep, group.branches) if each.pvs)
        return replace(group, pvs=pvs, branches=branches)

    def keep_link(link: LinkGroup) -> LinkGroup:
        group = keep(link.group)
        hidden = link.group.pvs.keys() - group.pvs.keys()
        return replace(
            link,
            group=group,
            kind="" if "kind" in hidden else link.kind,
            summary="" if hidden & {"kind", "frequency_hz"} else link.summary,
            instruments=tuple(each for each in map(keep, link.instruments) if each.pvs),
        )

    part = copy.copy(whole)
    part.own = keep(whole.own)
    part.instruments = {g.name: g for g in map(keep, whole.instruments.values()) if g.pvs}
    part.links = [link for link in map(keep_link, whole.links) if any(link.group)]
    return part
