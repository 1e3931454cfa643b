"""Blocks, wires and live values, placed by their centres."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from ioc.export.catalogue import Group
from ioc.export.panels import cards, style
from ioc.export.panels.widgets import Align, Box, Flow, Frame, Label, Point, Sheet, Wire

TITLE = "Signal path"
WIDTH = style.PAGE_WIDTH - 2 * style.GAP
_VALUE_WIDTH = 108


class Block(NamedTuple):
    x: int
    y: int
    left: Point
    right: Point
    top: Point
    bottom: Point


class Sketch:
    """A value whose PV the link lacks is left out, and the rest stays where it is."""

    def __init__(self, group: Group, branch_pages: Mapping[str, str]) -> None:
        self.group, self.branch_pages = group, branch_pages
        self.sheet = Sheet(WIDTH, flow=Flow.DRAWING)

    def framed(self) -> Sheet | None:
        if not (boxes := [widget.box for widget in self.sheet.widgets]):
            return None
        width = max(WIDTH, *(box.x + box.width + style.GAP for box in boxes))
        card = cards.titled(TITLE, width, max(box.y + box.height for box in boxes) + style.GAP)
        card.place(self.sheet, 0, 0)
        return card

    def block(self, x: int, y: int, title: str, *keys: str, width: int = 0) -> Block:
        """A device, with its values side by side under its title."""
        pvs = [self.group.pvs[key] for key in keys if key in self.group.pvs]
        values_width = len(pvs) * (_VALUE_WIDTH + 4) - 4
        width = max(width, style.text_width(title) + 16, values_width + 12) // 2 * 2
        height = 52 if pvs else 32
        left, top = x - width // 2, y - height // 2
        self.sheet.add(
            Frame(Box(left, top, width, height), style.BLOCK, style.TRACE),
            Label(Box(left + 2, top + (2 if pvs else 5), width - 4), title, align=Align.CENTRE),
        )
        for at, pv in enumerate(pvs):
            box = Box(x - values_width // 2 + at * (_VALUE_WIDTH + 4), top + 25, _VALUE_WIDTH)
            self.sheet.add(cards.value(box, pv, align=Align.CENTRE))
        return Block(x, y, (left, y), (left + width, y), (x, top), (x, top + height))

    def reading(self, x: int, y: int, title: str, key: str) -> None:
        """A value that belongs to no one device."""
        if pv := self.group.pvs.get(key):
            self.note(x, y - 12, title)
            box = Box(x - _VALUE_WIDTH // 2, y - 1, _VALUE_WIDTH)
            self.sheet.add(cards.value(box, pv, align=Align.CENTRE))

    def note(self, x: int, y: int, text: str) -> None:
        width = style.text_width(text)
        box = Box(x - width // 2, y - 9, width, 18)
        self.sheet.add(Label(box, text, align=Align.CENTRE, colour=style.MUTED))

    def wire(self, *points: Point, arrow: bool = True, dashed: bool = False) -> None:
        """Signals are solid, and the loop's commands dashed."""
        xs, ys = zip(*points, strict=True)
        box = Box(min(xs), min(ys), max(xs) - min(xs) + 1, max(ys) - min(ys) + 1)
        corners = tuple((x - box.x, y - box.y) for x, y in points)
        self.sheet.add(Wire(box, corners, arrow, dashed))

    def command(self, *points: Point) -> None:
        self.wire(*points, dashed=True)

    def chain(self, *blocks: Block) -> None:
        """Join neighbours in a row, in the order given."""
        for one, other in pairwise(blocks):
            self.wire(*((one.right, other.left) if one.x < other.x else (one.left, other.right)))
