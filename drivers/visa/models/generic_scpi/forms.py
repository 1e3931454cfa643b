"""The forms of commands and of replies, as the configuration writes them."""

import math
import re
import string
from collections.abc import Collection
from dataclasses import dataclass

from drivers.visa.driver import SettingError, Use
from drivers.visa.models.generic_scpi.settings import one_line
from drivers.visa.scpi import NUMBER

ALIASES = {"port": "value", "phase": "value"}
_NUMBER = re.compile(NUMBER, re.A)
_WORD = re.compile(r"(?:0x|#h|\$)?([0-9a-f]{1,13})", re.I | re.A)


class Template:
    """A command with `{channel}` and at most one other field, in the syntax of `str.format`."""

    def __init__(self, key: str, text: str | None, use: Use, field: str | None = None) -> None:
        if text is None:
            raise SettingError(key, f"give the command for this {use.role}, as {key}")
        self._field = field or "value"
        self._channel = use.settings.channel
        self._bits = use.settings.signed_bits
        try:
            self._text = one_line(text)
            styles = {n: s or "" for _, n, s, _ in string.Formatter().parse(text) if n is not None}
            if unknown := styles.keys() - {field, "channel"}:
                raise ValueError(f"{{{min(unknown)}}} has no meaning here")
            if field and field not in styles:
                raise ValueError(f"it lacks {{{field}}}")
            if "channel" in styles and self._channel is None:
                raise ValueError("it has {channel}, but no channel is given")
            style = styles.get(self._field, "")
            self.whole = style.endswith(("d", "x", "X"))
            self.hexadecimal = style.endswith(("x", "X"))
            width = re.fullmatch(r"(#?)0(\d+)[xX]", style)
            self.largest_word = 16 ** (int(width[2]) - 2 * len(width[1])) - 1 if width else math.inf
            self.fill((use.port or "1") if field == "port" else 1.0)
        except (ValueError, KeyError, IndexError, AttributeError, TypeError) as error:
            raise SettingError(key, f'"{text}" cannot be used: {error}') from error

    def fill(self, value: float | str = "") -> str:
        if self.whole:
            value = round(float(value))
            if self._bits and self.hexadecimal:
                value %= 1 << self._bits
        return self._text.format(channel=self._channel, **{self._field: value})

    def target(self) -> str:
        """The command without its value: what it acts on."""
        text = re.sub(rf"{{{self._field}[^}}]*}}", "", self._text).format(channel=self._channel)
        return " ".join(text.upper().lstrip(":").split())


def loosely(text: str, anything: str = ".*?") -> str:
    """A pattern for text in which `{}` is anything, and a space any gap or line break."""
    words = (anything.join(map(re.escape, word.split("{}"))) for word in re.split(r"\s+", text))
    return r"\s+".join(words)


def says(form: str, reply: str) -> bool:
    """Whether a reply has a form without fields. A number may be written in any way."""
    if _NUMBER.fullmatch(form) and _NUMBER.fullmatch(reply):
        return float(form) == float(reply)
    return bool(re.fullmatch(loosely(form), reply, re.I | re.S))


@dataclass(frozen=True)
class _Field:
    name: str
    hexadecimal: bool


def _field_pattern(style: str, open_ended: bool) -> str:
    """It also matches what is empty or no number, or the next column would stand in for that."""
    if width := re.fullmatch(r"0(\d+)[xX]", style):  # so that words need nothing between them
        return f"(?:0x)?[0-9a-f]{{{width[1]}}}"
    if open_ended:  # no text ends it, so it must not give up any of its digits
        whole = r"(?:0x|#h|\$)?[0-9a-f]+" if style.endswith(("x", "X")) else NUMBER
        return f"(?>{whole}|[^,;]?)"
    return "[^,;]*?"


class Reply:
    """A reply's form, whose fields must be one of the sets `allowed`."""

    def __init__(self, key: str, text: str, use: Use, allowed: Collection[set[str]]) -> None:
        self._bits = use.settings.signed_bits
        self._fields: list[_Field] = []
        text = text.strip().replace("{channel}", use.settings.channel or "")
        pattern = ""
        parts = re.split(r"{(\w+(?::[^{}]*)?)}", text)
        for index, part in enumerate(parts):
            if index % 2 == 0:
                pattern += loosely(part)
                continue
            name, _, style = part.partition(":")
            if style.endswith(("b", "o")):
                raise SettingError(key, f"{{{part}}} cannot be read: only decimal and hexadecimal")
            field = _Field(ALIASES.get(name, name), style.endswith(("x", "X")))
            self._fields.append(field)
            after = parts[index + 1]
            open_ended = after.startswith("{}") or (not after and index + 2 < len(parts))
            pattern += rf"\s*({_field_pattern(style, open_ended)})\s*"
        self.names = {field.name for field in self._fields}
        self.hexadecimal = any(field.hexadecimal for field in self._fields)
        if self.names not in allowed or len(self.names) < len(self._fields):
            sets = (" and ".join(f"{{{name}}}" for name in sorted(each)) for each in allowed)
            raise SettingError(key, f"the form of this reply holds {', or '.join(sets)} once")
        self._pattern = re.compile(pattern, re.I | re.A | re.S)

    def texts(self, reply: str) -> tuple[str, ...] | None:
        match = self._pattern.fullmatch(reply)
        return match.groups() if match and all(match.groups()) else None

    def numbers(self, reply: str) -> dict[str, float] | None:
        """By the fields' names. None unless the reply has the form, and every field is a number."""
        if (texts := self.texts(reply)) is None:
            return None
        numbers = {}
        for field, text in zip(self._fields, texts, strict=True):
            if not (match := (_WORD if field.hexadecimal else _NUMBER).fullmatch(text)):
                return None
            number = float(int(match[1], 16) if field.hexadecimal else text)
            if field.hexadecimal and self._bits:
                if number >= 1 << self._bits:
                    return None
                number -= (number >= 1 << self._bits - 1) << self._bits
            numbers[field.name] = number
        return numbers
