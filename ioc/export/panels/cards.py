"""Titled boxes of rows. A record's type and tags decide how its row shows and sets it."""

from collections.abc import Iterable, Mapping, Sequence

from ioc.app.binding import TEXT_TYPES
from ioc.export.catalogue import PlotStyle, Pv
from ioc.export.panels import style
from ioc.export.panels.controls import Cell, controls
from ioc.export.panels.style import GAP, ROW, ROW_PITCH, TITLE, VALUE_WIDTH, text_width
from ioc.export.panels.widgets import (
    Align,
    Bar,
    Box,
    Font,
    Frame,
    Label,
    Plot,
    Refusal,
    Sheet,
    Trend,
    Value,
)

CARD_WIDTH = 413  # three fill a page
PLOT_HEIGHT = 176
TREND_HEIGHT = 168
_TALLEST_TOGETHER = 600


def value(box: Box, pv: Pv, font: Font | None = None, align: Align | None = None) -> Value:
    is_text = pv.type in TEXT_TYPES or pv.field("FTVL").endswith("CHAR")
    natural = Align.LEFT if is_text else Align.CENTRE if pv.states else Align.RIGHT
    # Without the $, Channel Access cuts a long string to 39 characters.
    name = f"{pv.name}.VAL$" if pv.type in ("lsi", "lso") else pv.name
    kind = Refusal if pv.key == "last_refusal" else Value
    return kind(box, name, font or Font(), align or natural, is_text)


def is_curve(pv: Pv) -> bool:
    return pv.type == "waveform" and pv.field("FTVL") not in ("", "STRING", "CHAR", "UCHAR")


def titled(title: str, width: int, height: int) -> Sheet:
    sheet = Sheet(width, height)
    sheet.add(Frame(Box(0, 0, width, height)))
    sheet.add(Label(Box(GAP, 5, text_width(title, 13, bold=True)), title, Font(13, bold=True)))
    return sheet


class Card:
    def __init__(self, title: str, pvs: Mapping[str, Pv], width: int = CARD_WIDTH) -> None:
        """`pvs` is where a setting's read-back is looked for."""
        self._title, self._pvs = title, pvs
        self._rows = Sheet(width)

    @property
    def height(self) -> int:
        return TITLE + self._rows.height + 6 if self._rows.widgets else 0

    def sheet(self, height: int = 0) -> Sheet:
        sheet = titled(self._title, self._rows.width, max(height, self.height))
        sheet.place(self._rows, 0, TITLE)
        return sheet

    def add_keys(self, labels: Mapping[str, str]) -> "Card":
        """Rows with labels of the caller's. A PV that the link lacks is left out."""
        for key, label in labels.items():
            if key in self._pvs:
                self.add(self._pvs[key], label)
        return self

    def add_all(self, pvs: Sequence[Pv]) -> "Card":
        merged = {back.key for pv in pvs if (back := self._readback(pv))}
        for pv in pvs:
            if pv.key not in merged:
                self.add(pv, pv.description.removesuffix(", setting"))
        return self

    def add(self, pv: Pv, label: str) -> None:
        if pv.type in ("lsi", "waveform"):
            lines = min(3, 1 + int(pv.field("SIZV") or 0) // 100)
            self._line(label, [])
            self._rows.height -= 3
            box = Box(GAP, self._rows.height, self._rows.width - 2 * GAP, 6 + 16 * lines)
            self._rows.add(value(box, pv))
            self._rows.height += box.height + ROW_PITCH - ROW
        else:
            self._line(label, self._cells(pv, label))

    def add_readings(self, labels: Mapping[str, str]) -> "Card":
        """Like `add_keys`, but with no controls."""
        for key in labels:
            if key in self._pvs:
                self._line(labels[key], [_shown(self._pvs[key])])
        return self

    def add_buttons(self, *keys: str) -> None:
        commands = [self._pvs[key] for key in keys if key in self._pvs]
        if commands:
            self._line("", [cell for pv in commands for cell in self._cells(pv, "")])

    def add_bar(self, key: str, label: str) -> None:
        if pv := self._pvs.get(key):
            self._line(label, [(150, lambda box: Bar(box, pv.name)), _shown(pv)])

    def _readback(self, pv: Pv) -> Pv | None:
        role, _, last = pv.key.rpartition(".")
        return self._pvs.get(f"{role}.readback") if last == "setting" else None

    def _cells(self, pv: Pv, label: str) -> list[Cell]:
        if pv.type == "stringin":
            room = self._rows.width - 3 * GAP - text_width(label)
            return [_shown(pv, min(240, room) if room >= 200 else self._rows.width - 2 * GAP)]
        cells = controls(pv) if pv.record.writable else []
        return cells if cells and pv.is_command else [*cells, _shown(self._readback(pv) or pv)]

    def _line(self, label: str, cells: Sequence[Cell]) -> None:
        """Cells go to the right, the last in the column of values. What does not fit wraps."""
        rows, right = self._rows, self._rows.width - GAP
        left = GAP + min(text_width(label), right - GAP)
        if label:
            rows.add(Label(Box(GAP, rows.height, left - GAP), label))
        if sum(width + 4 for width, _ in cells) > right - left:
            rows.height += ROW_PITCH - 3
        x = right
        for width, make in reversed(cells):
            if x - width < GAP:
                x, rows.height = right, rows.height + ROW_PITCH
            rows.add(make(Box(x - width, rows.height, width)))
            x -= width + 4
        rows.height += ROW_PITCH


def _shown(pv: Pv, width: int = 0) -> Cell:
    if not width and pv.type in ("ai", "ao"):
        high, places = pv.record.get_field("HOPR"), max(0, pv.record.get_field("PREC"))
        width = min(200, text_width(f"-{high:.{places}f} {pv.field('EGU')}") + 8)
    return max(width, VALUE_WIDTH), lambda box: value(box, pv)


def side_by_side(cards: Iterable[Card]) -> list[Sheet]:
    filled = [card for card in cards if card.height]
    return [card.sheet(max(each.height for each in filled)) for card in filled]


def text_card(pv: Pv, title: str, width: int) -> Sheet:
    """Wide and low, for a long text that a page keeps in sight."""
    sheet = Sheet(width, 54)
    sheet.add(Frame(Box(0, 0, width, sheet.height)))
    left = GAP + text_width(title, bold=True)
    sheet.add(Label(Box(GAP, 16, left - GAP), title, Font(bold=True)))
    sheet.add(value(Box(left + 4, 3, width - left - 8, 48), pv))
    return sheet


def trends(
    pvs: Mapping[str, Pv], titles: Mapping[str, str], times: Pv | None, width: int = CARD_WIDTH
) -> list[Sheet]:
    """One for each key of `titles` whose past the IOC serves."""
    sheets = []
    for key, title in titles.items():
        if times and (pv := pvs.get(key)) and (past := pvs.get(f"past_{key}")):
            sheet = titled(title, width, TREND_HEIGHT)
            sheet.add(value(Box(width - GAP - VALUE_WIDTH, 5, VALUE_WIDTH), pv))
            box = Box(4, TITLE, width - 4 - GAP, TREND_HEIGHT - TITLE - 3)
            sheet.add(Trend(box, pv.name, past.field("EGU"), past.name, times.name))
            sheets.append(sheet)
    return sheets


def curve(pv: Pv, pvs: Mapping[str, Pv]) -> Sheet:
    plot_style, key = pv.plot or (PlotStyle.POINTS, "")
    against = pvs.get(key)
    sheet = Sheet(CARD_WIDTH, PLOT_HEIGHT)
    sheet.add(Frame(Box(0, 0, CARD_WIDTH, PLOT_HEIGHT)))
    sheet.add(Label(Box(GAP, 5, CARD_WIDTH - 2 * GAP), pv.description, Font(bold=True)))
    box = Box(4, TITLE, CARD_WIDTH - 4 - GAP, PLOT_HEIGHT - TITLE - 4)
    if against:
        sheet.add(
            Plot(box, pv.name, pv.field("EGU"), against.name, _with_unit(against), plot_style)
        )
    else:
        sheet.add(Plot(box, pv.name, pv.field("EGU"), "", "Index, from 0", PlotStyle.POINTS))
    return sheet


def _with_unit(pv: Pv) -> str:
    return f"{pv.description} ({unit})" if (unit := pv.field("EGU")) else pv.description


def sections(
    pvs: Mapping[str, Pv], leave_out: Iterable[str] = (), *, loose: bool = False
) -> list[Sheet]:
    """A card for each title in the `info(panel)` tags, and a plot for each curve.

    A section's plots stay under its card, unless that is too tall or they are to be `loose`.
    """
    skipped = {*leave_out, *(pv.plot[1] for pv in pvs.values() if pv.plot and pv.section)}
    by_title: dict[str, list[Pv]] = {}
    for pv in pvs.values():
        if pv.section and pv.key not in skipped:
            by_title.setdefault(pv.section, []).append(pv)
    sheets = []
    for title, members in by_title.items():
        parts = side_by_side([Card(title, pvs).add_all([m for m in members if not is_curve(m)])])
        parts += [curve(m, pvs) for m in members if is_curve(m) and m.is_plotted]
        if not parts:
            continue
        together = stack(parts)
        sheets += parts if loose or together.height > _TALLEST_TOGETHER else [together]
    return sheets


def stack(parts: Iterable[Sheet]) -> Sheet:
    column = Sheet(CARD_WIDTH, -GAP)
    for part in parts:
        column.place(part, 0, column.height + GAP)
        column.height += part.height + GAP
    return column


def columns(cards: Sequence[Sheet], count: int) -> list[Sheet]:
    """Deal cards into columns of nearly equal height, keeping their order within each."""
    heights, place = [0] * count, {}
    for at in sorted(range(len(cards)), key=lambda at: -cards[at].height):
        place[at] = heights.index(min(heights))
        heights[place[at]] += cards[at].height + style.GAP
    stacks: dict[int, list[Sheet]] = {}
    for at, card in enumerate(cards):
        stacks.setdefault(place[at], []).append(card)
    return [stack(parts) for parts in stacks.values()]
