"""What writes to a PV. Every put is asked for first, except one that stops something."""

from collections.abc import Callable

from ioc.app.binding import TEXT_TYPES
from ioc.export.catalogue import Pv
from ioc.export.panels.style import VALUE_WIDTH, text_width
from ioc.export.panels.widgets import NEW, NOW, AskingEntry, Box, Button, Takes, Widget

_ENTRY_WIDTH = 110
_MOST_BUTTONS = 4  # more states than these go into a menu
_UNSETTABLE = "Unknown"  # a switch's state for a position that is none of its routes

Cell = tuple[int, Callable[[Box], Widget]]
"""A width, and what makes the widget once its place is known."""


def controls(pv: Pv) -> list[Cell]:
    if pv.is_command:
        return [(VALUE_WIDTH, _button(pv, 1, pv.states.get(1, "Go"))[1])]
    choices = tuple(each for each in _states(pv).items() if each[1] != _UNSETTABLE)
    if 0 < len(choices) <= _MOST_BUTTONS:
        return [_button(pv, *choice) for choice in choices]
    takes = (
        Takes.TEXT if pv.type in TEXT_TYPES
        else Takes.NUMBER if pv.type in ("ai", "ao")
        else Takes.WHOLE
    )  # fmt: skip
    width = max([_ENTRY_WIDTH, *(text_width(text) + 64 for _, text in choices)])
    return [(width, lambda box: AskingEntry(box, pv.name, _question(pv), takes, choices))]


def _states(pv: Pv) -> dict[int, str]:
    """A menu hands over a state's name, so no two may have the same."""
    names = list(pv.states.values())
    return {at: f"{at}: {n}" if names.count(n) > 1 else n for at, n in pv.states.items()}


def _button(pv: Pv, number: int, text: str) -> Cell:
    is_stop = pv.record.is_stop and number == 1
    question = "" if is_stop else _question(pv)
    return text_width(text) + 16, lambda box: Button(box, pv.name, question, text, number)


def _question(pv: Pv) -> str:
    about = "" if pv.description == pv.record.name else f"\n{pv.description}"
    unit = f" {pv.field('EGU')}".rstrip()
    return f"{about}\n\nNow: {NOW}{unit}\nNew: {NEW}{unit}\n\n{pv.question or 'Go on?'}"
