"""The alarm tree, in the XML that the Phoebus alarm server imports.

It has no filters, and few PVs: ioc/app/alarms/ decides what they show.
"""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from ioc.app.alarms import LOCK, OTHER, SPEC, alarm_of
from ioc.app.alarms.locks import RESTLESS
from ioc.export.catalogue import Catalogue, Group, Pv
from ioc.export.markup import add, add_all, document
from ioc.export.panels.pages import home_pages, named_apart

DELAY_S = 10  # outlasts the Acquiring that follows a start or a calibration
HEARTBEAT_DELAY_S = 8  # so that a dead IOC is named before its links
FLAPS = 5  # this many losses of lock within the delay count as one that lasts
RECURRING = "Each hold ends by itself, but they keep coming. The page Trips has the last one."
DEAD_IOC = (
    "The IOC has stopped or cannot be reached, so its links may be drifting. Its other alarms that "
    "read Disconnected have this cause. Check its host and its log, and start it again."
)


def alarm_tree(catalogues: Sequence[Catalogue], panels_url: str, name: str = "phaseref") -> str:
    """`panels_url` is where the consoles find the .bob files."""
    root = Element("config", name=name)
    folder, pages = panels_url.rstrip("/"), home_pages(*catalogues)
    for catalogue in named_apart(catalogues):
        for link in catalogue.links:
            _link(root, link.group, f"{folder}/{pages[link.group.prefix]}.bob")
        _ioc(root, catalogue, f"{folder}/{pages[catalogue.own.prefix]}.bob")
    return document(root, lambda node: node.tag in ("config", "component", "pv"))


def _link(root: Element, link: Group, page: str) -> None:
    causes: dict[str, list[Pv]] = {LOCK: [], SPEC: [], OTHER: []}
    for pv in link:
        if pv.guidance:
            causes[alarm_of(pv.key) if pv is link.pvs.get(pv.key) else OTHER].append(pv)
    component = _Component(root, link, page)
    component.alarm(link, LOCK, f"{link.name} is not holding its far end", causes[LOCK])
    component.alarm(link, SPEC, f"{link.name}'s far end may be out of tolerance", causes[SPEC])
    component.alarm(link, OTHER, f"{link.name} needs attention: see the value", causes[OTHER])
    for branch in link.branches:
        if LOCK in branch.pvs:
            text = f"{link.name} branch {branch.name} is not holding its end"
            component.alarm(branch, LOCK, text, causes[LOCK])


def _ioc(root: Element, catalogue: Catalogue, page: str) -> None:
    own = catalogue.own
    title = own.name if "IOC" in own.name.upper() else f"IOC {own.name}"
    component = _Component(root, own, page)
    if heartbeat := own.pvs.get("heartbeat"):
        # "*" leaves out the severity. "!" has it spoken even among many others.
        text = f"*!The phase reference {title} does not answer"
        component.entry(heartbeat, text, {"What to do": DEAD_IOC}, HEARTBEAT_DELAY_S, spoken=True)
    causes = [pv for group in (own, *catalogue.instruments.values()) for pv in group if pv.guidance]
    component.alarm(own, OTHER, f"{title} or an instrument needs attention: see the value", causes)


class _Component:
    def __init__(self, root: Element, group: Group, page: str) -> None:
        self._root, self._group, self._page = root, group, page
        self._element: Element | None = None  # until it has an alarm

    def alarm(self, owner: Group, key: str, text: str, causes: Sequence[Pv]) -> None:
        """Where a site has no record for the alarm, its causes stand for themselves."""
        if key not in owner.pvs:
            for pv in causes:
                named = text if key == LOCK else f"{owner.name} {self._label(pv)}: {pv.description}"
                self._alarm(pv, key, named, [pv])
        elif causes:
            self._alarm(owner.pvs[key], key, text, causes)

    def entry(
        self, pv: Pv, text: str, guidance: dict[str, str], delay_s: int, *, spoken: bool
    ) -> Element:
        if self._element is None:
            self._element = add(self._root, "component", name=self._group.name)
        entry = add_all(
            add(self._element, "pv", name=f"ca://{pv.name}"),  # whatever the site's default is
            description=text,
            enabled=True,
            latching=True,
            annunciating=spoken,
            delay=delay_s,
        )
        for title, details in guidance.items():
            add_all(add(entry, "guidance"), title=title, details=details)
        add_all(add(entry, "display"), title="Open the panel", details=self._page)
        return entry

    def _alarm(self, pv: Pv, key: str, text: str, causes: Iterable[Pv]) -> None:
        labels: dict[str, list[str]] = {}  # by guidance, which the branches of a star share
        for cause in causes:
            labels.setdefault(cause.guidance, []).append(self._label(cause))
        guidance = {_title(names): details for details, names in labels.items()}
        if pv.key == LOCK:
            guidance[RESTLESS] = RECURRING
        entry = self.entry(pv, text, guidance, DELAY_S, spoken=key == LOCK)
        if key == LOCK:
            add(entry, "count", FLAPS)

    def _label(self, pv: Pv) -> str:
        return pv.name.removeprefix(self._group.prefix)


def _title(labels: Sequence[str]) -> str:
    return labels[0] + (" and the like" if labels[1:] else "")
