"""What a page is made of, in terms that suit Phoebus, PyDM and a browser."""

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

from ioc.export.catalogue import PlotStyle
from ioc.export.panels import style

BRANCH = "\x01"
"""Stands for a branch's name on a page that branches share. No user's text can contain it."""
BRANCH_MACRO = "BRANCH"
NOW, NEW = "\x02", "\x03"
"""Stand for the present value and the new one in a question."""

Point = tuple[int, int]


class Box(NamedTuple):
    x: int
    y: int
    width: int
    height: int = style.ROW


class Align(Enum):
    LEFT = 0
    CENTRE = 1
    RIGHT = 2


@dataclass(frozen=True)
class Font:
    size: int = style.TEXT_SIZE
    bold: bool = False


class Takes(Enum):
    """What may be typed into a field: its pattern, and its name for one who typed another thing."""

    NUMBER = r"[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]{1,2})?", "a number such as 1.5"
    WHOLE = r"[-+]?[0-9]{1,9}", "a whole number of up to 9 digits"
    TEXT = r".{1,39}", "a text of up to 39 characters"

    def __init__(self, pattern: str, hint: str) -> None:
        self.pattern, self.hint = pattern, hint


class Flow(Enum):
    """How widgets belong together, for the web page, which lays out each `Frame` afresh.

    With none of these, a label starts a row, and the widgets that are added next are its values.
    """

    TILES = "tiles"
    TABLE = "table"
    DRAWING = "drawing"


@dataclass(frozen=True)
class Widget:
    box: Box
    flow: Flow | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Frame(Widget):
    fill: str = style.CARD
    edge: str = style.EDGE


@dataclass(frozen=True)
class Wire(Widget):
    points: tuple[Point, ...]
    """From the corner of the box."""
    arrow: bool
    dashed: bool


@dataclass(frozen=True)
class Label(Widget):
    text: str
    font: Font = Font()
    align: Align = Align.LEFT
    colour: str = style.INK


@dataclass(frozen=True)
class Jump(Widget):
    text: str
    page: str
    branch: str = ""


@dataclass(frozen=True)
class Live(Widget):
    pv: str


@dataclass(frozen=True)
class Value(Live):
    font: Font = Font()
    align: Align = Align.RIGHT
    is_text: bool = False
    is_flat: bool = False


@dataclass(frozen=True)
class Bar(Live):
    """From 0 to 100."""


@dataclass(frozen=True)
class Refusal(Value):
    """The last refused put. A page's controls watch it after each of theirs."""


@dataclass(frozen=True)
class Control(Live):
    question: str
    """Asked before each put, after the PV's name, with NOW and NEW filled in. A stop has none."""


@dataclass(frozen=True)
class Button(Control):
    text: str
    value: int


@dataclass(frozen=True)
class AskingEntry(Control):
    """An empty field, or a menu with nothing chosen. Its PV's value is shown beside it."""

    takes: Takes = Takes.NUMBER
    choices: tuple[tuple[int, str], ...] = ()

    @property
    def parts(self) -> tuple[Box, Box]:
        x, y, width, height = self.box
        return Box(x, y, width - 44, height), Box(x + width - 40, y, 40, height)


@dataclass(frozen=True)
class Plot(Live):
    unit: str
    x_pv: str
    x_title: str
    style: PlotStyle


@dataclass(frozen=True)
class Trend(Live):
    """`past_pv` has the last minutes of `pv`, with NaN where that was invalid, against `x_pv`."""

    unit: str
    past_pv: str
    x_pv: str

    @property
    def plot(self) -> Plot:
        return Plot(
            self.box, self.past_pv, self.unit, self.x_pv, "Seconds from now", PlotStyle.LINE
        )


@dataclass
class Sheet:
    """Widgets from back to front: a page, or a part of one that is not yet in its place."""

    width: int
    height: int = 0
    title: str = ""
    widgets: list[Widget] = field(default_factory=list)
    flow: Flow | None = None

    def add(self, *widgets: Widget) -> None:
        self.widgets += widgets

    def place(self, part: "Sheet", x: int, y: int) -> None:
        for widget in part.widgets:
            box = widget.box._replace(x=widget.box.x + x, y=widget.box.y + y)
            self.widgets.append(replace(widget, box=box, flow=widget.flow or part.flow))

    def append(self, *parts: "Sheet") -> None:
        """Put parts side by side below what is there, with a gap on every side."""
        x = style.GAP
        for part in parts:
            self.place(part, x, self.height)
            x += part.width + style.GAP
        if parts:
            self.height += max(part.height for part in parts) + style.GAP
