"""The grammar of IEEE 488.2 and SCPI: headers, compound lines and parameters."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

T = TypeVar("T")

OVERLOAD = 9.9e37
NOT_A_NUMBER = 9.91e37
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
HERTZ = {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}
VOLTS = {"V": 1.0, "MV": 1e-3}

ERRORS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -200: "Execution error",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
}


class ScpiError(Exception):
    def __init__(self, code: int, text: str | None = None) -> None:
        super().__init__(f'{code},"{text or ERRORS[code]}"')
        self.code = code

    @property
    def is_command_error(self) -> bool:
        """The parser's own errors, after which it drops the rest of the line."""
        return -200 < self.code <= -100


def short_form(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


def compile_header(pattern: str) -> re.Pattern[str]:
    """Compile a header as manuals print it, such as `[SOURce#:]PHASe[:ADJust]?`.

    `#` is a numeric suffix, which becomes a group. A node's only allowed suffix is written `[1]`.
    """

    def translate(token: re.Match[str]) -> str:
        if token[0][0].isalpha():
            return f"(?:{token[0]}|{short_form(token[0])})"
        return {"[": "(?:", "]": ")?", "#": r"(\d{1,4})?"}.get(token[0], re.escape(token[0]))

    return re.compile(re.sub(r"[A-Za-z]+|.", translate, pattern), re.IGNORECASE)


def _split(text: str, separator: str) -> list[str]:
    """Split outside quotes and channel lists."""
    parts = [""]
    for token in re.findall(r"""'[^']*'|"[^"]*"|\([^)]*\)|.""", text, re.DOTALL):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def parse_line(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each command's full header and parameters.

    After a `;` a header goes on from the branch of the last one, unless it starts with a colon.
    """
    branch = ""
    for unit in filter(None, _split(line, ";")):
        header, *rest = unit.split(maxsplit=1)
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else branch + header
            branch = header[: header.rfind(":") + 1]
        yield header, _split(rest[0], ",") if rest else []


def unquote(text: str) -> str:
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        raise ScpiError(-104)
    return text[1:-1]


class Kind(Protocol[T]):
    """How a parameter is written, and how a query gives it back."""

    def parse(self, text: str) -> T: ...

    def show(self, value: T) -> str: ...


@dataclass(frozen=True)
class Number:
    low: float
    high: float
    units: Mapping[str, float] = field(default_factory=dict)
    style: str = "+.14E"

    def parse(self, text: str) -> float:
        match = re.fullmatch(rf"({NUMBER})\s*([A-Za-z]*)", text)
        if match is None:
            limit = Choice("MINimum", "MAXimum").find(text)
            if limit is None:
                raise ScpiError(-104)
            return self.low if limit == "MIN" else self.high
        if match[2] and match[2].upper() not in self.units:
            raise ScpiError(-131)
        value = float(match[1]) * self.units.get(match[2].upper(), 1.0)
        if not self.low <= value <= self.high:
            raise ScpiError(-222)
        return value

    def show(self, value: float) -> str:
        return format(value, self.style)


@dataclass(frozen=True)
class Count:
    low: int
    high: int

    def parse(self, text: str) -> int:
        return round(Number(self.low, self.high).parse(text))

    def show(self, value: int) -> str:
        return f"{value:+d}"


class Steps(Number):
    """A number that the instrument rounds up to the next of a few values, such as a range."""

    def __init__(self, *steps: float, units: Mapping[str, float] | None = None) -> None:
        super().__init__(0.0, steps[-1], units or {})
        self._steps = steps

    def parse(self, text: str) -> float:
        value = super().parse(text)
        return next(step for step in self._steps if step >= value)


class Choice:
    """One of some mnemonics. The value is its short form."""

    def __init__(self, *mnemonics: str) -> None:
        self._forms = {
            form: short_form(mnemonic)
            for mnemonic in mnemonics
            for form in (mnemonic.upper(), short_form(mnemonic))
        }

    def find(self, text: str) -> str | None:
        return self._forms.get(text.upper())

    def parse(self, text: str) -> str:
        if (value := self.find(text)) is None:
            raise ScpiError(-224)
        return value

    def show(self, value: str) -> str:
        return value


class Quoted:
    """One of some functions, in quotes. The value is the key of its header."""

    def __init__(self, headers: Mapping[str, str]) -> None:
        self._headers = headers

    def parse(self, text: str) -> str:
        for name, header in self._headers.items():
            if compile_header(header).fullmatch(unquote(text)):
                return name
        raise ScpiError(-224)

    def show(self, value: str) -> str:
        return f'"{value}"'


class OnOff:
    def parse(self, text: str) -> bool:
        return Choice("ON", "OFF", "1", "0").parse(text) in ("ON", "1")

    def show(self, value: bool) -> str:
        return str(int(value))
