"""The fields of each record type: those of EPICS base that mean something here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from ioc.epics.fields.alarms import Severity, Status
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
MAX_ELEMENTS = 1_000_000


@dataclass(frozen=True, slots=True)
class Field:
    kind: Kind
    use: Use
    default: Any = 0
    menu: tuple[str, ...] = ()
    size: int = 0  # of a string in base, with its NUL
    bounds: tuple[int, int] | None = None  # of a number, or of a string's length in bytes
    is_property: bool = False  # a change is announced to DBE_PROPERTY subscribers

    def parse(self, value: object) -> Any:
        """Convert text or a number to this field's type, or raise ValueError."""
        if self.menu:
            return parse_choice(value, self.menu)
        if self.kind is Kind.STRING:
            return parse_text(value, self.bounds[1] if self.bounds else self.size - 1)
        if self.kind is Kind.DOUBLE:
            return parse_finite(value)
        return parse_integer(value, *(self.bounds or INTEGER_RANGES[self.kind]))


def _text(size: int, use: Use) -> Field:
    return Field(Kind.STRING, use, "", size=size)


def _menu(use: Use, *choices: str, default: int = 0) -> Field:
    return Field(Kind.ENUM, use, default, menu=choices)


def _number(kind: Kind, use: Use) -> Field:
    return Field(kind, use, 0.0 if kind is Kind.DOUBLE else 0)


def _each(names: str, field: Field) -> dict[str, Field]:
    return dict.fromkeys(names.split(), field)


def _property(field: Field) -> Field:
    return replace(field, is_property=True)


_STATE_PREFIXES = "ZR ON TW TH FR FV SX SV EI NI TE EL TV TT FT FF"
STATE_NAMES = tuple(f"{prefix}ST" for prefix in _STATE_PREFIXES.split())
STATE_SEVERITIES = tuple(f"{prefix}SV" for prefix in _STATE_PREFIXES.split())

_SEVERITIES = tuple(Severity.__members__)
_SEVERITY = _menu(Use.TUNABLE, *_SEVERITIES)
_LINK = _text(1024, Use.INERT)
_STATE_NAME = _property(_text(26, Use.TEMPLATE))
_PERIODS = (f"{period} second" for period in ("10", "5", "2", "1", ".5", ".2", ".1"))
_PRECISION = {"PREC": Field(Kind.SHORT, Use.TUNABLE, bounds=(0, 17), is_property=True)}
_POSTING = _each("MPST APST", _menu(Use.TEMPLATE, "On Change", "Always"))

_COMMON = {
    "NAME": _text(61, Use.COMPUTED),
    "RTYP": _text(40, Use.COMPUTED),
    "DESC": _text(41, Use.TUNABLE),
    "ASG": _text(29, Use.TEMPLATE),
    "SCAN": _menu(Use.INERT, "Passive", "Event", "I/O Intr", *_PERIODS),
    "PINI": _menu(Use.TEMPLATE, "NO", "YES", "RUN", "RUNNING", "PAUSE", "PAUSED"),
    "DTYP": _menu(Use.INERT, "Soft Channel"),
    "PRIO": _menu(Use.INERT, "LOW", "MEDIUM", "HIGH"),
    "SEVR": _menu(Use.COMPUTED, *_SEVERITIES),
    "STAT": _menu(Use.COMPUTED, *Status.__members__),
    "UDFS": _menu(Use.TEMPLATE, *_SEVERITIES, default=Severity.INVALID.value),
    "DISS": _menu(Use.INERT, *_SEVERITIES),
    "DISV": Field(Kind.SHORT, Use.INERT, 1),
    "EVNT": _text(40, Use.INERT),
    "SIMM": _menu(Use.INERT, "NO", "YES"),
    **_each("PHAS TSE DISA", Field(Kind.SHORT, Use.INERT)),
    **_each("DISP TPRO", Field(Kind.UCHAR, Use.INERT)),
    **_each("UDF PROC PACT", Field(Kind.UCHAR, Use.COMPUTED)),
    **_each("FLNK SDIS TSEL SIML SIOL", _LINK),
}
_INPUT = {**_COMMON, "INP": _LINK}
_OUTPUT = {
    **_COMMON,
    **_each("OUT DOL", _LINK),
    "OMSL": _menu(Use.INERT, "supervisory", "closed_loop"),
    "IVOA": _menu(Use.INERT, "Continue normally", "Don't drive outputs", "Set output to IVOV"),
}


def _display(kind: Kind) -> dict[str, Field]:
    # Base stores 15 characters of units, but Channel Access carries only 7.
    units = replace(_text(16, Use.TUNABLE), bounds=(0, 7), is_property=True)
    return {"EGU": units, **_each("HOPR LOPR", _property(_number(kind, Use.TUNABLE)))}


def _numeric(kind: Kind, more_limits: str = "") -> dict[str, Field]:
    return {
        "VAL": _number(kind, Use.TEMPLATE),
        **_display(kind),
        **_each(f"HIHI HIGH LOW LOLO {more_limits}", _property(_number(kind, Use.TUNABLE))),
        **_each("HHSV HSV LSV LLSV", _property(_SEVERITY)),
        **_each("HYST MDEL ADEL", _number(kind, Use.TUNABLE)),
    }


_ANALOGUE = {
    **_PRECISION,
    "LINR": _menu(Use.INERT, "NO CONVERSION", "SLOPE", "LINEAR"),
    "ESLO": Field(Kind.DOUBLE, Use.INERT, 1.0),
    **_each("EGUF EGUL EOFF AOFF", _number(Kind.DOUBLE, Use.INERT)),
}
_BINARY = {
    "VAL": Field(Kind.ENUM, Use.TEMPLATE, bounds=(0, 1)),
    **_each("ZNAM ONAM", _STATE_NAME),
    **_each("ZSV OSV", _SEVERITY),
    "COSV": _menu(Use.INERT, *_SEVERITIES),
}
_MULTI_STATE = {
    "VAL": Field(Kind.ENUM, Use.TEMPLATE, bounds=(0, 15)),
    **dict.fromkeys(STATE_NAMES, _STATE_NAME),
    **dict.fromkeys((*STATE_SEVERITIES, "UNSV"), _SEVERITY),
    "COSV": _menu(Use.INERT, *_SEVERITIES),
    # Raw values have no effect on a soft record in base either.
    **{f"{prefix}VL": Field(Kind.ULONG, Use.TEMPLATE) for prefix in _STATE_PREFIXES.split()},
    "NOBT": Field(Kind.USHORT, Use.TEMPLATE),
}
_STRING = {"VAL": _text(40, Use.TEMPLATE), **_POSTING}
_INERT_DOUBLE = _number(Kind.DOUBLE, Use.INERT)
_ELEMENT_TYPES = "STRING CHAR UCHAR SHORT USHORT LONG ULONG INT64 UINT64 FLOAT DOUBLE ENUM"

RECORD_FIELDS: Mapping[str, Mapping[str, Field]] = {
    "ai": {**_INPUT, **_numeric(Kind.DOUBLE), **_ANALOGUE, **_each("SMOO AFTC", _INERT_DOUBLE)},
    "ao": {**_OUTPUT, **_numeric(Kind.DOUBLE, "DRVH DRVL"), **_ANALOGUE, "OROC": _INERT_DOUBLE},
    "longin": {**_INPUT, **_numeric(Kind.LONG), "AFTC": _INERT_DOUBLE},
    "longout": {**_OUTPUT, **_numeric(Kind.LONG, "DRVH DRVL")},
    "bi": {**_INPUT, **_BINARY},
    "bo": {**_OUTPUT, **_BINARY, "HIGH": _INERT_DOUBLE},
    "mbbi": {**_INPUT, **_MULTI_STATE, "AFTC": _INERT_DOUBLE},
    "mbbo": {**_OUTPUT, **_MULTI_STATE},
    "stringin": {**_INPUT, **_STRING},
    "stringout": {**_OUTPUT, **_STRING},
    "lsi": {
        **_INPUT,
        **_POSTING,
        "VAL": _text(41, Use.COMPUTED),
        "SIZV": Field(Kind.USHORT, Use.TEMPLATE, 41, bounds=(16, 32767)),
        "LEN": Field(Kind.ULONG, Use.COMPUTED),
    },
    "waveform": {
        **_INPUT,
        **_display(Kind.DOUBLE),
        **_PRECISION,
        **_each("MPST APST", _menu(Use.TEMPLATE, "Always", "On Change")),
        "VAL": Field(Kind.DOUBLE, Use.COMPUTED),
        "FTVL": _menu(Use.TEMPLATE, *_ELEMENT_TYPES.split()),
        "NELM": Field(Kind.ULONG, Use.TEMPLATE, 1, bounds=(1, MAX_ELEMENTS)),
        "NORD": Field(Kind.ULONG, Use.COMPUTED),
    },
}
OUTPUT_TYPES = frozenset({"ao", "bo", "mbbo", "longout", "stringout"})
