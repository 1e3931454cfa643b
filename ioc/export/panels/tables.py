"""Tables with a row for each link, branch or instrument."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ioc.export.catalogue import Group
from ioc.export.panels import style
from ioc.export.panels.cards import is_curve, value
from ioc.export.panels.widgets import Align, Bar, Box, Flow, Font, Jump, Label, Sheet

_BETWEEN = 6


class Column(NamedTuple):
    key: str
    title: str
    width: int = 100
    font: Font = Font()
    has_bar: bool = False


def table(
    groups: Sequence[Group],
    wanted: Sequence[Column],
    pages: Mapping[str, str],
    *,
    pitch: int = style.ROW_PITCH,
    are_branches: bool = False,
) -> Sheet:
    """A name leads to its entry in `pages`. A column that no row can fill is left out."""
    x = max(84, *(style.text_width(group.name) + 20 for group in groups))
    sheet = Sheet(0, style.ROW + pitch * len(groups), flow=Flow.TABLE)
    height = min(pitch - 3, 30)
    tops = range(style.ROW, sheet.height, pitch)
    for group, y in zip(groups, tops, strict=True):
        box = Box(0, y, x, height)
        if group.name in pages:
            sheet.add(Jump(box, group.name, pages[group.name], group.name if are_branches else ""))
        else:
            sheet.add(Label(box, group.name, Font(bold=True)))
    for column in wanted:
        filled = [
            (g.pvs[column.key], y) for g, y in zip(groups, tops, strict=True) if column.key in g.pvs
        ]
        if not filled:
            continue
        x += _BETWEEN
        heading = Box(x, 0, column.width)
        sheet.add(Label(heading, column.title, align=Align.CENTRE, colour=style.MUTED))
        bar_width = column.width - 66 if column.has_bar else 0
        for pv, y in filled:
            if bar_width:
                sheet.add(Bar(Box(x, y, bar_width - 2, height), pv.name))
            box = Box(x + bar_width, y, column.width - bar_width, height)
            sheet.add(value(box, pv, column.font))
        x += column.width
    sheet.width = x
    return sheet


def branch_columns(branches: Sequence[Group], room: int) -> list[Column]:
    """For any kind: as many of the branches' tagged values as fit, in their templates' order."""
    columns: dict[str, Column] = {}
    for branch in branches:
        for pv in branch:
            is_reading = not (pv.is_command or is_curve(pv) or pv.key.endswith(".setting"))
            if pv.section and is_reading and pv.type != "lsi":
                title = pv.name.removeprefix(branch.prefix)
                width = 230 if pv.type == "stringin" else 104
                columns.setdefault(
                    pv.key, Column(pv.key, title, max(width, style.text_width(title)))
                )
    room -= max(84, *(style.text_width(branch.name) + 20 for branch in branches))
    return [column for column in columns.values() if (room := room - column.width - _BETWEEN) >= 0]
