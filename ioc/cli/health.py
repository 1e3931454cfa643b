"""phaseref health"""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from ioc.cli.arguments import (
    RUN_TIME_FAILURE,
    ConfigOrDemo,
    LinkNames,
    above_zero,
    fail,
    link_names,
    load_ioc,
)

if TYPE_CHECKING:
    from ioc.app.assembly import Ioc
    from ioc.app.presence import Neighbour
    from ioc.app.remote import Seen

PATIENCE_S = 15.0  # a cycle may sit through the time-outs of several dead instruments
POLL_S = 0.2

Finding = tuple[list[str], list[str]]
"""The links, and what is wrong."""


def health(
    config: ConfigOrDemo = None,
    links: LinkNames = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            callback=above_zero,
            help="How long to wait; else 15 s, and on another host the slowest loop's period too.",
        ),
    ] = None,
) -> None:
    """Exit 0 only if monitors arrive and every loop turns. An absent instrument is no failure."""
    from ioc.app.presence import serving, started_with

    patience_s = timeout or PATIENCE_S
    if own := started_with(config, link_names(links), patience_s):
        names, faults = _examine(own, patience_s)
    else:
        ioc = load_ioc(config, links)
        if not (own := serving(ioc)):
            names, faults = _search(ioc, timeout)
            own = serving(ioc) if faults else None  # it may have been starting
        if own:
            names, faults = _examine(own, patience_s)
    if faults:
        fail(f"Unhealthy: {'; '.join(faults)}", RUN_TIME_FAILURE)
    print(f"Healthy: monitors arrive, and the loops of {', '.join(names)} turn")


def _examine(own: "Neighbour", patience_s: float) -> Finding:
    """A loop is sound if it has turned since we began, or was not due to."""
    from ioc.app.remote import observe

    began_s = time.monotonic()
    if not (report := own.ask(patience_s)):
        return [], [f"the IOC on {own.address[0]} port {own.address[1]} does not answer"]
    faults = []
    if report.heartbeat:
        left_s = began_s + patience_s - time.monotonic()
        seen = observe(own.address, [report.heartbeat], lambda e: e.forbidden or _counts(e), left_s)
        faults = _faults({name: each for name, each in seen.items() if not each.forbidden})
    stuck = dict(report.loops)
    while True:
        latest = own.ask(max(began_s + patience_s - time.monotonic(), POLL_S)) or report
        for link, (_, due_s) in latest.loops.items():
            if due_s is not None and due_s >= began_s:
                stuck.pop(link, None)
        if not stuck or time.monotonic() > began_s + patience_s:
            return list(report.loops), faults + [f"{pv} is stuck" for pv, _ in stuck.values()]
        time.sleep(POLL_S)


def _search(ioc: "Ioc", timeout_s: float | None) -> Finding:
    from ioc.app.remote import observe
    from ioc.epics import TemplateError

    try:
        pvs = [ioc.own.pv_name("heartbeat")]
        pvs += [unit.section.pv_name("cycles") for unit in ioc.units.values()]
    except TemplateError as error:
        fail(error)
    slowest_s = max(unit.link.settings.period_s for unit in ioc.units.values())
    seen = observe(ioc.config, pvs, _counts, timeout_s or PATIENCE_S + slowest_s)
    return list(ioc.units), _faults(seen)


def _counts(events: "Seen") -> bool:
    return len(set(events.texts)) > 1


def _faults(seen: dict[str, "Seen"]) -> list[str]:
    return [
        f"{name} {'is stuck' if events.texts else 'does not answer'}"
        for name, events in seen.items()
        if not _counts(events)
    ]
