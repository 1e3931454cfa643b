"""The alarm tree, in the XML that the Phoebus alarm server imports."""

from xml.etree.ElementTree import Element

from ioc.epics import Severity, Status
from ioc.export.catalogue import Catalogue, Group, Pv
from ioc.export.markup import add, add_all, document
from ioc.export.panels.navigation import IOC_PAGE, operator_page
from ioc.links import State

STATE_DELAY_S = 10  # outlasts the Acquiring that follows a start or a calibration
READING_DELAY_S = 30  # so that State, which names the cause, is the first to alarm
FLAPS = 5  # this many alarms within the delay count as one that lasts
_INDEX = {state: at for at, state in enumerate(State)}  # a site may rename states, not reorder them


def alarm_tree(catalogue: Catalogue, panels_url: str) -> str:
    """`panels_url` is where the consoles find the .bob files."""
    root = Element("config", name="phaseref")
    folder = panels_url.rstrip("/")
    for link in catalogue.links:
        page = f"{folder}/{operator_page(link.group.name)}.bob"
        _component(root, link.group, link.group.name, link.group.pvs.get("state"), page)
    instruments = tuple(catalogue.instruments.values())
    own = Group(catalogue.own.name, catalogue.own.prefix, catalogue.own.pvs, instruments)
    _component(root, own, own.name, None, f"{folder}/{IOC_PAGE}.bob")
    return document(root, lambda node: node.tag in ("config", "component", "pv"))


def _component(parent: Element, group: Group, title: str, state: Pv | None, page: str) -> None:
    if not any(pv.guidance for pv in group):
        return
    component = add(parent, "component", name=group.name)
    for pv in group.pvs.values():
        if not pv.guidance:
            continue
        is_reading = state is not None and pv is not state
        entry = add_all(
            add(component, "pv", name=pv.name),
            description=f"{title} {pv.name.removeprefix(group.prefix)}: {pv.description}",
            enabled=True,
            latching=True,
            annunciating=pv is state,
            delay=READING_DELAY_S if is_reading else STATE_DELAY_S,
        )
        if pv is state:
            add(entry, "count", FLAPS)
        else:
            add(entry, "filter", _filter(pv, state))
        add_all(add(entry, "guidance"), title="What to do", details=pv.guidance)
        add_all(add(entry, "display"), title="Open the panel", details=page)
    for branch in group.branches:
        _component(component, branch, f"{title} {branch.name}", state, page)


def _filter(pv: Pv, state: Pv | None) -> str:
    """The alarm is enabled while this formula is true. PV names are quoted, and have no quotes."""
    terms = [f"'{pv.name}.STAT' != {status.value}" for status in (Status.UDF, Status.DISABLE)]
    if state and state.states:
        terms.append(f"'{state.name}' != {_INDEX[State.OFF]}")
        # A dead meter spoils every reading, and State tells of it once.
        valid = f"'{pv.name}.SEVR' != {Severity.INVALID.value}"
        working = (f"'{state.name}' == {_INDEX[each]}" for each in (State.MONITORING, State.LOCKED))
        terms.append(" | ".join(f"({term})" for term in (valid, *working)))
    return " & ".join(f"({term})" for term in terms)
