"""The pages' file names, and the bar that leads from one to another."""

import re
from collections.abc import Iterable

from ioc.export.panels import style
from ioc.export.panels.widgets import BRANCH, Box, Font, Jump, Label, Sheet

OVERVIEW = "overview"
IOC_PAGE = "ioc"
_HEADING = Font(20, bold=True)
_BUTTON_WIDTH = 90


def operator_page(link: str) -> str:
    return f"operator-{_file_name(link)}"


def expert_page(link: str) -> str:
    return f"expert-{_file_name(link)}"


def trips_page(link: str) -> str:
    return f"trips-{_file_name(link)}"


def ioc_page(name: str, *, is_alone: bool) -> str:
    return IOC_PAGE if is_alone else f"{IOC_PAGE}-{_file_name(name)}"


def branch_page(link: str, number: int) -> str:
    return f"branch{number}-{_file_name(link)}"


def _file_name(name: str) -> str:
    """Valid on every system and in a URL. No name has a tilde, so no two come out the same."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda match: f"~{ord(match[0]):02X}", name)


def new_page(
    title: str, subtitle: str, jumps: Iterable[tuple[str, str]], width: int = style.PAGE_WIDTH
) -> Sheet:
    page = Sheet(width, 48, title)
    x = width
    for text, target in reversed(list(jumps)):
        x -= _BUTTON_WIDTH + style.GAP
        page.add(Jump(Box(x, 10, _BUTTON_WIDTH, 28), text, target))
    room = x - 2 * style.GAP
    used = min(room, style.text_width(title.replace(BRANCH, "W" * 8), _HEADING.size, bold=True))
    page.add(Label(Box(style.GAP + 2, 8, used, 32), title, _HEADING))
    if style.text_width(subtitle, 13) <= (left := room - used - 16):
        page.add(
            Label(Box(style.GAP + used + 18, 11, left, 30), subtitle, Font(13), colour=style.MUTED)
        )
    return page
