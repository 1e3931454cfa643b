"""Command templates, in Python's format syntax, seen from the instrument's side."""

import re
from collections.abc import Mapping
from string import Formatter

from drivers.emulators.syntax import NUMBER, OVERLOAD

FIELDS = {"value": NUMBER, "frequency_hz": NUMBER, "port": r"[^\s;]+"}
WORD = "(?:0x)?[0-9a-f]+"
SKIPPED_TEXT = "ok"  # stands for `{}` in a reply


def literal(text: str) -> str:
    """The template for exactly this text."""
    return text.replace("{", "{{").replace("}", "}}")


def _format(value: object, style: str | None) -> str:
    if isinstance(value, str) and value.isdecimal() and (style or "s")[-1] in "dxX":
        value = int(value)
    return format(value, style or "")


def _is_hex(style: str | None) -> bool:
    return (style or "").endswith(("x", "X"))


def for_channel(template: str, channel: str | None) -> str:
    """A template with its `{channel}` filled in, and only hexadecimal formats on its others."""
    parts = []
    for text, name, style, _ in Formatter().parse(template.strip()):
        parts.append(literal(text))
        if name is not None:
            field = f"{{{name}:{style}}}" if _is_hex(style) else f"{{{name}}}"
            parts.append(literal(_format(channel, style)) if name == "channel" else field)
    return "".join(parts)


def compile_command(template: str) -> re.Pattern[str]:
    """Matches the command in either case, with a group for each field."""
    pattern = ""
    for text, name, style, _ in Formatter().parse(template.strip()):
        pattern += r"\s+".join(map(re.escape, re.split(r"\s+", text)))
        if name is not None:
            if name not in FIELDS:
                raise ValueError(f'"{template}" cannot hold {{{name}}}')
            pattern += rf"\s*({WORD if _is_hex(style) else FIELDS[name]})"
    return re.compile(pattern, re.IGNORECASE)


def number_in(template: str | None, text: str, signed_bits: int | None = None) -> float:
    """The number that a command of this template carried as `text`."""
    fields = Formatter().parse(template or "")
    if not any(_is_hex(style) for _, name, style, _ in fields if name != "channel"):
        return float(text)
    word = int(text, 16)
    return word - (word >> signed_bits - 1 << signed_bits) if signed_bits else word


def render_reply(template: str, values: Mapping[str, object], signed_bits: int | None) -> str:
    reply = ""
    for text, name, style, _ in Formatter().parse(template):
        value = values.get(name or "", values["value"]) if name else SKIPPED_TEXT
        if _is_hex(style) and abs(number := float(str(value))) < OVERLOAD:
            word = round(number) % (1 << signed_bits) if signed_bits else round(number)
            value = format(word, style or "")
        reply += text if name is None else f"{text}{value}"
    return reply
