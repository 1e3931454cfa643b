"""What a field is: how it is stored, who may set it, and how a value for it is read."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from ioc.epics.fields.values import parse_choice, parse_finite, parse_integer, parse_text


class Kind(Enum):
    """How a field is stored: base's DBF types."""

    STRING = auto()
    CHAR = auto()
    UCHAR = auto()
    SHORT = auto()
    USHORT = auto()
    LONG = auto()
    ULONG = auto()
    FLOAT = auto()
    DOUBLE = auto()
    ENUM = auto()


class Use(Enum):
    """Who may give a field its value."""

    TUNABLE = auto()  # the template, then clients
    TEMPLATE = auto()
    INERT = auto()  # has behaviour in base but none here, so it must keep its default
    COMPUTED = auto()


INTEGER_RANGES = {
    Kind.CHAR: (-(2**7), 2**7 - 1),
    Kind.UCHAR: (0, 2**8 - 1),
    Kind.SHORT: (-(2**15), 2**15 - 1),
    Kind.USHORT: (0, 2**16 - 1),
    Kind.LONG: (-(2**31), 2**31 - 1),
    Kind.ULONG: (0, 2**32 - 1),
    Kind.ENUM: (0, 2**16 - 1),
}
RANGES: dict[Kind, tuple[float, float]] = {
    **INTEGER_RANGES,
    Kind.FLOAT: (-1e30, 1e30),
    Kind.DOUBLE: (-1e300, 1e300),
}


@dataclass(frozen=True, slots=True)
class Field:
    kind: Kind
    use: Use
    default: Any = 0
    menu: tuple[str, ...] = ()
    size: int = 0  # of a string in base, with its NUL
    bounds: tuple[int, int] | None = None
    is_property: bool = False  # a change is announced to DBE_PROPERTY subscribers

    def parse(self, value: object) -> Any:
        """Convert text or a number to this field's type, or raise ValueError."""
        if self.menu:
            return parse_choice(value, self.menu)
        if self.kind is Kind.STRING:
            return parse_text(value, self.size - 1)
        if self.kind is Kind.DOUBLE:
            return parse_finite(value)
        return parse_integer(value, *(self.bounds or INTEGER_RANGES[self.kind]))
