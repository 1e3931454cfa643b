"""A link's pages: for operators, for experts, of its trips, and one for each design of branch."""

from collections.abc import Mapping
from dataclasses import replace

from ioc.export.catalogue import Group, LinkGroup, Pv
from ioc.export.panels import cards, diagrams, style
from ioc.export.panels.cards import Card
from ioc.export.panels.navigation import (
    OVERVIEW,
    branch_page,
    expert_page,
    new_page,
    operator_page,
    trips_page,
)
from ioc.export.panels.overview import add_instruments, add_refusal, add_table
from ioc.export.panels.style import GAP
from ioc.export.panels.tables import branch_columns, table
from ioc.export.panels.widgets import BRANCH, Align, Box, Flow, Font, Frame, Label, Live, Sheet

_BIG = Font(18, bold=True)
_BANNER = (
    ("error_ps", "Error", 184),
    ("in_spec", "In spec", 70),
    ("headroom_percent", "Headroom", 100),
    ("alarm", "Alarm", 84),
)
_CONTROLS = {
    "mode": "Mode",
    "setpoint_ps": "Set point; + is later",
    "inhibit": "Calibration and abrupt steps (a set point still slews)",
    "beam_free_s": "Beam-free time",
    "reset": "Leave Fault",
    "alarm_source": "Alarm raised by",
}
_FAR_END = {
    "out_of_loop_ps": "Out-of-loop monitor",
    "tolerance_ps": "Tolerance",
    "stability.mean_ps": "Mean deviation, 10 min",
    "stability.rms_ps": "Rms, 10 min",
    "stability.peak_to_peak_ps": "Peak to peak, 10 min",
    "lock_losses": "Losses of lock",
    "humidity_percent": "Humidity",
}
_LAST = {"last_refusal": "Last refused put", "last_trip": "Last trip"}
_TRENDS = {"error_ps": "Error", "correction_ps": "Correction", "temp_degc": "Temperature"}
_ONLY_FOR_OPERATORS = (
    *(key for key, _, _ in _BANNER),
    *_CONTROLS,
    *("state", "reason", "reason_detail", "humidity_percent", "lock_losses"),
    "last_refusal",
    *("calibrate", "abort", "cal_progress_percent", "cal_message", "cal_time"),
)
_ON_TRIPS = ("last_trip", "total.", "post_mortem.")


def link_pages(link: LinkGroup) -> dict[str, Sheet]:
    name = link.group.name
    pages: dict[str, Sheet] = {}
    page_of = {}
    for branch in link.group.branches:
        sheet = _branch(link, branch)
        same = (page for page, other in pages.items() if other == sheet)
        page_of[branch.name] = next(same, branch_page(name, len(pages) + 1))
        pages[page_of[branch.name]] = sheet
    operator = _operator(link, page_of)
    on_it = {widget.pv for widget in operator.widgets if isinstance(widget, Live)}
    drawn = [
        pv.key
        for pv in link.group.pvs.values()
        if pv.section == diagrams.TITLE and pv.name in on_it and not pv.record.writable
    ]
    if trips := _trip_keys(link):
        pages[trips_page(name)] = _trips(link)
    expert = _expert(link, page_of, [*_ONLY_FOR_OPERATORS, *drawn, *trips])
    return {operator_page(name): operator, expert_page(name): expert, **pages}


def _trip_keys(link: LinkGroup) -> list[str]:
    return [pv.key for pv in link.group.pvs.values() if pv.section and pv.key.startswith(_ON_TRIPS)]


def _new_page(link: LinkGroup, title: str, subtitle: str, here: str) -> Sheet:
    name = link.group.name
    jumps = {"Overview": OVERVIEW, "Operator": operator_page(name), "Expert": expert_page(name)}
    if _trip_keys(link):
        jumps["Trips"] = trips_page(name)
    return new_page(title, subtitle, [each for each in jumps.items() if each[0] != here])


def _operator(link: LinkGroup, branch_pages: Mapping[str, str]) -> Sheet:
    """State, controls and trends come first, since a small screen shows no more."""
    pvs = link.group.pvs
    page = _new_page(link, link.group.name, link.summary, "Operator")
    inner = page.width - 2 * GAP
    page.append(_banner(pvs, inner))
    calibration = Card("Calibration", pvs).add_keys({"cal_state": "State"})
    calibration.add_bar("cal_progress_percent", "Progress")
    calibration.add_keys({"cal_time": "Last good one", "cal_message": "Message"})
    calibration.add_buttons("calibrate", "abort")
    far_end = Card("Far end", pvs).add_readings(_FAR_END)
    page.append(
        *cards.side_by_side([Card("Control", pvs).add_keys(_CONTROLS), calibration, far_end])
    )
    texts = {key: title for key, title in _LAST.items() if key in pvs}
    width = (inner + GAP) // max(1, len(texts)) - GAP
    page.append(*(cards.text_card(pvs[key], title, width) for key, title in texts.items()))
    page.append(*cards.trends(pvs, _TRENDS, pvs.get("past_times_s")))
    if diagram := diagrams.signal_path(link, branch_pages):
        page.width = max(page.width, diagram.width + 2 * GAP)
        page.append(diagram)
    return page


def _trips(link: LinkGroup) -> Sheet:
    group = link.group
    page = _new_page(link, f"{group.name} trips", link.summary, "Trips")
    page.append(_banner(group.pvs, page.width - 2 * GAP))
    add_refusal(page, group)
    pvs = {key: group.pvs[key] for key in _trip_keys(link)}
    texts, curves = ([k for k in pvs if cards.is_curve(pvs[k]) is each] for each in (False, True))
    plots = cards.sections(pvs, texts, loose=True)
    stacks = [cards.sections(pvs, curves), plots[::2], plots[1::2]]
    page.append(*(cards.stack(parts) for parts in stacks if parts))
    return page


def _expert(link: LinkGroup, branch_pages: Mapping[str, str], leave_out: list[str]) -> Sheet:
    group = link.group
    page = _new_page(link, f"{group.name} expert", link.summary, "Expert")
    page.append(_banner(group.pvs, page.width - 2 * GAP))
    add_refusal(page, group)
    page.append(*cards.columns(cards.sections(group.pvs, leave_out, loose=bool(group.branches)), 3))
    if group.branches:
        wanted = branch_columns(group.branches, page.width - 4 * GAP)
        first = group.branches[0]
        sections = (pv.section for pv in first if "state" not in first.pvs)
        add_table(
            page,
            next(sections, "") or "Branches",
            table(group.branches, wanted, branch_pages, are_branches=True),
        )
    add_instruments(page, link.instruments)
    return page


def _branch(link: LinkGroup, branch: Group) -> Sheet:
    """The branch's name is a macro wherever it can be, so that like branches give equal pages."""
    name, general = link.group.name, f"{link.group.prefix}{BRANCH}:"
    pvs = {
        key: replace(pv, name=general + pv.name.removeprefix(branch.prefix))
        if pv.name.startswith(branch.prefix)
        else pv
        for key, pv in branch.pvs.items()
    }
    page = _new_page(link, f"{name} {BRANCH}", "", "")
    in_banner = [key for key in ("state", "reason", "reason_detail") if "state" in pvs]
    if in_banner:
        page.append(_banner(pvs, page.width - 2 * GAP))
    add_refusal(page, link.group)
    trends = cards.trends(pvs, _TRENDS, link.group.pvs.get("past_times_s"))
    sheets = cards.sections(pvs, in_banner)
    rows = [trends, cards.columns(sheets, 3)] if len(trends + sheets) > 3 else [sheets + trends]
    for row in rows:
        page.append(*row)
    return page


def _banner(pvs: Mapping[str, Pv], width: int) -> Sheet:
    """What the link is doing and why, and the figures that matter most."""
    banner = Sheet(width, 78, flow=Flow.TILES)
    banner.add(Frame(Box(0, 0, width, banner.height)))
    right = width

    def tile(pv: Pv, title: str, x: int, tile_width: int) -> None:
        banner.add(Label(Box(x, 4, tile_width), title, align=Align.CENTRE, colour=style.MUTED))
        banner.add(cards.value(Box(x, 26, tile_width, 44), pv, _BIG, Align.CENTRE))

    for key, title, tile_width in reversed(_BANNER):
        if key in pvs:
            right -= tile_width + GAP
            tile(pvs[key], title, right, tile_width)
    if "state" in pvs:
        tile(pvs["state"], "State", GAP, 150)
    left = 150 + 2 * GAP
    room = right - left - GAP
    if "reason" in pvs:
        banner.add(Label(Box(left, 4, 56), "Reason", colour=style.MUTED))
        reason = cards.value(Box(left + 56, 3, room - 56), pvs["reason"], Font(13, bold=True))
        banner.add(replace(reason, is_flat=True))
    if "reason_detail" in pvs:
        banner.add(cards.value(Box(left, 26, room, 44), pvs["reason_detail"]))
    return banner
