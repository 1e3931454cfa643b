"""phaseref health"""

from typing import Annotated

import typer

from ioc.cli.arguments import (
    RUN_TIME_FAILURE,
    ConfigOrDemo,
    LinkNames,
    above_zero,
    fail,
    load_ioc,
)

PATIENCE_S = 15.0  # a cycle may sit through the time-outs of several dead instruments


def health(
    config: ConfigOrDemo = None,
    links: LinkNames = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            callback=above_zero,
            help="How long to wait; else 15 s and the slowest loop's period.",
        ),
    ] = None,
) -> None:
    """Exit 0 only if monitors arrive and every loop turns. An absent instrument is no failure."""
    from ioc.app.remote import Seen, observe
    from ioc.epics import TemplateError

    def counts(events: Seen) -> bool:
        return len(set(events.texts)) > 1

    ioc = load_ioc(config, links)
    try:
        names = [ioc.own.pv_name("heartbeat")]
        names += [unit.section.pv_name("cycles") for unit in ioc.units.values()]
    except TemplateError as error:
        fail(error)
    slowest_s = max(unit.link.settings.period_s for unit in ioc.units.values())
    seen = observe(ioc.config, names, counts, timeout or PATIENCE_S + slowest_s)
    if faults := [
        f"{name} {'is stuck' if events.texts else 'does not answer'}"
        for name, events in seen.items()
        if not counts(events)
    ]:
        fail(f"Unhealthy: {'; '.join(faults)}", RUN_TIME_FAILURE)
    print(f"Healthy: monitors arrive, and the loops of {', '.join(ioc.units)} turn")
