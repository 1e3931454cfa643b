"""The look of the panels: greys, with colour kept for alarms. Lengths are in pixels."""

from ioc.app.past import SPAN_S

GROUND = "#d9dbde"
CARD = "#eceef0"
FIELD = "#fafafb"
EDGE = "#b6bac0"
BLOCK = "#dfe2e6"
BUTTON = "#d3d7dc"
INK = "#1e2227"
MUTED = "#565d66"
TRACE = "#3c4652"
BAR = "#7d8792"
MINOR = "#ffd84a"
MAJOR = "#d22d2d"
INVALID = "#a040b0"

FONT = "Liberation Sans"
TEXT_SIZE = 12
PAGE_WIDTH = 1280
GAP = 10
ROW = 22
ROW_PITCH = 25
TITLE = 30
VALUE_WIDTH = 116
TREND_SPAN_S = SPAN_S


def text_width(text: str, size: int = TEXT_SIZE, *, bold: bool = False) -> int:
    """An upper estimate, for DejaVu Sans: it is the widest font that a console falls back on."""
    ems = sum(_ems(character) for character in text)
    return round(ems * size * (1.14 if bold else 1.0)) + 2


def _ems(character: str) -> float:
    if character in "ijl.,:;'!I| ":
        return 0.32
    if character in "frt-()[]/":
        return 0.41
    if character in "mwMW%<>+=@" or not character.isascii():
        return 0.98
    return 0.75 if character.isupper() else 0.635
