"""Command templates, in Python's format syntax, seen from the instrument's side."""

import re
from string import Formatter

from drivers.emulators.syntax import NUMBER

FIELDS = {"value": NUMBER, "frequency_hz": NUMBER, "port": r"[^\s;]+"}
SKIPPED_TEXT = "ok"  # stands for `{}` in a reply


def literal(text: str) -> str:
    """The template for exactly this text."""
    return text.replace("{", "{{").replace("}", "}}")


def _format(value: object, style: str | None) -> str:
    if isinstance(value, str) and value.isdecimal() and (style or "s")[-1] in "dxX":
        value = int(value)
    return format(value, style or "")


def for_channel(template: str, channel: str | None) -> str:
    """A template with its `{channel}` filled in, and no formats on its other fields."""
    parts = []
    for text, name, style, _ in Formatter().parse(template.strip()):
        parts.append(literal(text))
        if name is not None:
            parts.append(literal(_format(channel, style)) if name == "channel" else f"{{{name}}}")
    return "".join(parts)


def compile_command(template: str) -> re.Pattern[str]:
    """Matches the command in either case, with a group for each field."""
    pattern = ""
    for text, name, _, _ in Formatter().parse(template.strip()):
        pattern += r"\s+".join(map(re.escape, re.split(r"\s+", text)))
        if name is not None:
            if name not in FIELDS:
                raise ValueError(f'"{template}" cannot hold {{{name}}}')
            pattern += rf"\s*({FIELDS[name]})"
    return re.compile(pattern, re.IGNORECASE)


def render_reply(template: str, value: float | str) -> str:
    return "".join(
        text + ("" if name is None else str(value) if name else SKIPPED_TEXT)
        for text, name, _, _ in Formatter().parse(template)
    )
