"""phaseref status"""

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

COLUMNS = {
    "mode": "Mode",
    "state": "State",
    "error_ps": "Error\nps",
    "correction_ps": "Correction\nps",
    "headroom_percent": "Headroom\n%",
    "cal_state": "CalState",
    "reason": "Reason",
}
STYLES = ("", "yellow", "red", "magenta")  # by severity
INVALID = 3


def status(
    config: ConfigOrDemo = None,
    links: LinkNames = None,
    timeout: Annotated[
        float, typer.Option(metavar="S", callback=above_zero, help="How long to wait for the IOC.")
    ] = 5.0,
) -> None:
    """Show a table of a running IOC's links."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from ioc.app.presence import serving
    from ioc.app.remote import observe
    from ioc.epics import TemplateError

    ioc = load_ioc(config, links)
    try:
        rows = {name: [*map(unit.section.pv_name, COLUMNS)] for name, unit in ioc.units.items()}
    except TemplateError as error:
        fail(error)
    names = [name for row in rows.values() for name in row]
    local = serving(ioc)
    seen = observe(local.address if local else ioc.config, names, lambda events: True, timeout)
    silent = [name for name in names if not seen[name].texts]
    advice = "is the IOC running, and do the EPICS_CA_* variables lead to it?"
    if silent == names:
        fail(f"{silent[0]} does not answer: {advice}", RUN_TIME_FAILURE)

    table = Table("Link", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in COLUMNS.values():
        table.add_column(title, justify="right" if "\n" in title else "left")
    for link, row in rows.items():
        cells = []
        for events in map(seen.__getitem__, row):
            text = "INVALID" if events.severity == INVALID else (events.texts or ["?"])[-1]
            cells.append(Text(text, STYLES[events.severity]))
        table.add_row(Text(link), *cells)
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
    if silent:
        fail(f"{silent[0]} does not answer: {advice}", RUN_TIME_FAILURE)
