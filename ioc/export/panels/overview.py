"""The page of all links at a glance, and the page of the IOC itself."""

from ioc.export.catalogue import Catalogue, Group
from ioc.export.panels import cards, style
from ioc.export.panels.cards import Card
from ioc.export.panels.navigation import IOC_PAGE, OVERVIEW, expert_page, new_page, operator_page
from ioc.export.panels.style import GAP, TITLE
from ioc.export.panels.tables import Column, table
from ioc.export.panels.widgets import Box, Font, Jump, Sheet

MOST_TRENDS = 8
_LINK_COLUMNS = (
    Column("state", "State", 124, Font(15, bold=True)),
    Column("reason", "Reason", 280),
    Column("error_ps", "Error", 140, Font(15)),
    Column("in_spec", "In spec", 64),
    Column("headroom_percent", "Headroom", 164, has_bar=True),
    Column("cal_state", "Calibration", 90),
    Column("mode", "Mode", 84),
    Column("alarm", "Alarm", 74),
)
_INSTRUMENT_COLUMNS = (
    Column("connected", "Connection", 110),
    Column("latency_ms", "Latency", 84),
    Column("errors", "Errors", 64),
    Column("identity", "Identity", 450),
    Column("last_error", "Latest failure", 390),
)
_EXPERT_WIDTH = 76


def overview(catalogue: Catalogue) -> Sheet:
    groups = [link.group for link in catalogue.links]
    pitch = 36 if len(groups) <= MOST_TRENDS else style.ROW_PITCH
    rows = table(
        groups, _LINK_COLUMNS, {g.name: operator_page(g.name) for g in groups}, pitch=pitch
    )
    inner = max(style.PAGE_WIDTH - 2 * GAP, rows.width + _EXPERT_WIDTH + 3 * GAP)
    simulated = [link.group.name for link in catalogue.links if link.simulated]
    note = "every link is simulated" if len(simulated) == len(groups) else ""
    note = note or (f"simulated: {', '.join(simulated[:6])}" if simulated else "")
    subtitle = ", ".join(filter(None, (catalogue.own.prefix.removesuffix(":"), note)))
    page = new_page("RF phase reference", subtitle, [("IOC", IOC_PAGE)], inner + 2 * GAP)

    card = cards.titled("Links", inner, rows.height + GAP + 6)
    card.place(rows, GAP, GAP)
    for at, group in enumerate(groups):
        top = GAP + style.ROW + at * pitch
        box = Box(inner - GAP - _EXPERT_WIDTH, top, _EXPERT_WIDTH, min(pitch - 3, 30))
        card.add(Jump(box, "Expert", expert_page(group.name)))
    page.append(card)

    trended = [group for group in groups if "error_ps" in group.pvs]
    if len(trended) <= MOST_TRENDS:
        width = (inner - GAP) // 2 if len(trended) > 1 else inner
        plots = [cards.trend(g.pvs["error_ps"], f"{g.name} error", width, 170) for g in trended]
        for at in range(0, len(plots), 2):
            page.append(*plots[at : at + 2])
    own = catalogue.own.pvs
    summaries = (
        Card("Alarms", own).add_keys({"alarm": "Worst alarm", "alarm_source": "Raised by"}),
        Card("Links", own).add_keys(
            {"locked_links": "Locked", "faulted_links": "In Fault", "save_status": "Saved state"}
        ),
        Card("IOC", own).add_keys(
            {"time": "Time", "uptime": "Running for", "heartbeat": "Heartbeat"}
        ),
    )
    page.append(*cards.side_by_side(summaries))
    return page


def ioc_page(catalogue: Catalogue) -> Sheet:
    own = catalogue.own
    page = new_page(own.prefix.removesuffix(":"), "the IOC", [("Overview", OVERVIEW)])
    sheets = cards.sections(own.pvs)
    shown = [column.key for column in _INSTRUMENT_COLUMNS]
    for name, instrument in catalogue.instruments.items():  # any records that a site has added
        added = [pv for pv in instrument if pv.section and pv.key not in shown]
        sheets += cards.side_by_side([Card(name, instrument.pvs).add_all(added)])
    page.append(*cards.columns(sheets, 3))
    add_instruments(page, tuple(catalogue.instruments.values()))
    return page


def add_instruments(page: Sheet, instruments: tuple[Group, ...]) -> None:
    if instruments:
        add_table(page, "Instruments", table(instruments, _INSTRUMENT_COLUMNS, {}, pitch=33))


def add_table(page: Sheet, title: str, rows: Sheet) -> None:
    page.width = max(page.width, rows.width + 4 * GAP)
    card = cards.titled(title, page.width - 2 * GAP, TITLE + rows.height + 3)
    card.place(rows, GAP, TITLE - 3)
    page.append(card)
