"""The page of all links at a glance, and the page of an IOC itself."""

from collections.abc import Sequence

from ioc.export.catalogue import Catalogue, Group
from ioc.export.panels import cards, style
from ioc.export.panels.cards import Card
from ioc.export.panels.navigation import OVERVIEW, expert_page, ioc_page, new_page, operator_page
from ioc.export.panels.style import GAP, ROW_PITCH, TITLE
from ioc.export.panels.tables import Column, table
from ioc.export.panels.widgets import Box, Flow, Font, Jump, Sheet

MOST_TRENDS = 8
MOST_ROWS_IN_SIGHT = 14  # of IOCs and links together, in Phoebus on a screen of 768 lines
_IOC_COLUMNS = (
    Column("alarm", "Worst alarm", 124, Font(15, bold=True)),
    Column("alarm_source", "Raised by", 410),
    Column("locked_links", "Locked", 64, Font(15)),
    Column("faulted_links", "In Fault", 64, Font(15)),
    Column("save_status", "Saved state", 150),
    Column("time", "Time", 212),
)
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


def overview(iocs: Sequence[Catalogue]) -> Sheet:
    """Whatever is wrong shows at the top, however far down its link's row may be."""
    links = [link for ioc in iocs for link in ioc.links]
    groups = [link.group for link in links]
    pitch = 36 if len(groups) + len(iocs) <= MOST_TRENDS + 1 else ROW_PITCH
    homes = {ioc.own.name: ioc_page(ioc.own.name, is_alone=len(iocs) == 1) for ioc in iocs}
    summary = table([ioc.own for ioc in iocs], _IOC_COLUMNS, homes, pitch=pitch)
    rows = table(
        groups, _LINK_COLUMNS, {g.name: operator_page(g.name) for g in groups}, pitch=pitch
    )
    inner = max(
        style.PAGE_WIDTH - 2 * GAP, summary.width + 2 * GAP, rows.width + _EXPERT_WIDTH + 3 * GAP
    )
    simulated = [link.group.name for link in links if link.simulated]
    notes = [iocs[0].own.prefix.removesuffix(":") if len(iocs) == 1 else f"{len(iocs)} IOCs"]
    notes.append("1 link" if len(links) == 1 else f"{len(links)} links")
    if simulated:
        some = f"simulated: {', '.join(simulated[:6])}{', ...' * (len(simulated) > 6)}"
        notes.append("every link is simulated" if len(simulated) == len(links) else some)
    page = new_page("RF phase reference", ", ".join(notes), [], inner + 2 * GAP)

    page.append(_table_card("Summary", summary, inner))
    if len(groups) + len(iocs) > MOST_ROWS_IN_SIGHT:
        page.append(_states(groups, inner))
    card = _table_card("Links", rows, inner)
    for at, group in enumerate(groups):
        top = GAP + style.ROW + at * pitch
        box = Box(inner - GAP - _EXPERT_WIDTH, top, _EXPERT_WIDTH, min(pitch - 3, 30))
        card.add(Jump(box, "Expert", expert_page(group.name)))
    page.append(card)

    if len(groups) <= MOST_TRENDS:
        width = (inner - GAP) // 2 if len(groups) > 1 else inner
        plots = [
            plot
            for g in groups
            for plot in cards.trends(
                g.pvs, {"error_ps": f"{g.name} error"}, g.pvs.get("past_times_s"), width
            )
        ]
        for at in range(0, len(plots), 2):
            page.append(*plots[at : at + 2])
    return page


def _table_card(title: str, rows: Sheet, width: int) -> Sheet:
    """The title stands over the names, in the line of the headings."""
    card = cards.titled(title, width, rows.height + GAP + 4)
    card.place(rows, GAP, GAP)
    return card


def _states(groups: Sequence[Group], width: int) -> Sheet:
    """Each link's state, in far less room than its row takes."""
    name_width, state_width = max(style.text_width(group.name) for group in groups) + 16, 82
    across = max(1, (width - GAP) // (name_width + state_width + GAP))
    tiles = Sheet(width, flow=Flow.TILES)
    for at, group in enumerate(groups):
        x, y = at % across * ((width - GAP) // across), at // across * ROW_PITCH
        tiles.add(Jump(Box(x, y, name_width), group.name, operator_page(group.name)))
        if state := group.pvs.get("state"):
            tiles.add(cards.value(Box(x + name_width + 2, y, state_width), state))
        tiles.height = y + ROW_PITCH
    card = cards.titled("States", width, TITLE + tiles.height + 4)
    card.place(tiles, GAP, TITLE)
    return card


def own_page(catalogue: Catalogue) -> Sheet:
    own = catalogue.own
    page = new_page(own.prefix.removesuffix(":"), "the IOC", [("Overview", OVERVIEW)])
    add_refusal(page, own)
    sheets = cards.sections(own.pvs, ["last_refusal"])
    shown = [column.key for column in _INSTRUMENT_COLUMNS]
    for name, instrument in catalogue.instruments.items():  # any records that a site has added
        added = [pv for pv in instrument if pv.section and pv.key not in shown]
        sheets += cards.side_by_side([Card(name, instrument.pvs).add_all(added)])
    page.append(*cards.columns(sheets, 3))
    add_instruments(page, tuple(catalogue.instruments.values()))
    return page


def add_refusal(page: Sheet, group: Group) -> None:
    if refusal := group.pvs.get("last_refusal"):
        page.append(cards.text_card(refusal, "Last refused put", page.width - 2 * GAP))


def add_instruments(page: Sheet, instruments: tuple[Group, ...]) -> None:
    if instruments:
        add_table(page, "Instruments", table(instruments, _INSTRUMENT_COLUMNS, {}, pitch=33))


def add_table(page: Sheet, title: str, rows: Sheet) -> None:
    page.width = max(page.width, rows.width + 4 * GAP)
    card = cards.titled(title, page.width - 2 * GAP, TITLE + rows.height + 3)
    card.place(rows, GAP, TITLE - 3)
    page.append(card)
