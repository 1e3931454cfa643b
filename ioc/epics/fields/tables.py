"""The fields of each record type: those of EPICS base, and what each may do here."""

from collections.abc import Mapping
from dataclasses import replace

from ioc.epics.fields.alarms import Severity, Status
from ioc.epics.fields.field import Field, Kind, Use

MAX_ELEMENTS = 1_000_000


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
STATE_VALUES = tuple(f"{prefix}VL" for prefix in _STATE_PREFIXES.split())
STATE_SEVERITIES = tuple(f"{prefix}SV" for prefix in _STATE_PREFIXES.split())

_SEVERITIES = tuple(Severity.__members__)
_SEVERITY = _menu(Use.TUNABLE, *_SEVERITIES)
LINK = _text(1024, Use.INERT)
_STATE_NAME = _property(_text(26, Use.TEMPLATE))
SCAN_PERIODS_S = {f"{s} second": float(s) for s in ("10", "5", "2", "1", ".5", ".2", ".1")}
_PRECISION = {"PREC": Field(Kind.SHORT, Use.TUNABLE, bounds=(0, 17), is_property=True)}
_POSTING = _each("MPST APST", _menu(Use.TEMPLATE, "On Change", "Always"))

_COMMON = {
    "NAME": _text(61, Use.COMPUTED),
    "RTYP": _text(40, Use.COMPUTED),
    "DESC": _text(41, Use.TUNABLE),
    "ASG": _text(29, Use.TEMPLATE),
    "SCAN": _menu(Use.INERT, "Passive", "Event", "I/O Intr", *SCAN_PERIODS_S),
    "PINI": _menu(Use.TEMPLATE, "NO", "YES", "RUN", "RUNNING", "PAUSE", "PAUSED"),
    "DTYP": _menu(Use.INERT, "Soft Channel"),
    **_each("SEVR NSEV", _menu(Use.COMPUTED, *_SEVERITIES)),
    **_each("STAT NSTA", _menu(Use.COMPUTED, *Status.__members__)),
    **_each("AMSG NAMSG", _text(40, Use.COMPUTED)),
    "ACKS": _SEVERITY,
    "ACKT": _menu(Use.TUNABLE, "NO", "YES", default=1),
    "DISP": Field(Kind.UCHAR, Use.TUNABLE),
    "UDFS": _menu(Use.TEMPLATE, *_SEVERITIES, default=Severity.INVALID.value),
    "DISV": Field(Kind.SHORT, Use.INERT, 1),
    "EVNT": _text(40, Use.INERT),
    "SIMM": _menu(Use.INERT, "NO", "YES"),
    "SDLY": Field(Kind.DOUBLE, Use.INERT, -1.0),
    **_each("TSE DISA", Field(Kind.SHORT, Use.INERT)),
    **_each("UDF PROC PACT LCNT PUTF RPRO", Field(Kind.UCHAR, Use.COMPUTED)),
    **_each("FLNK SDIS TSEL SIML SIOL", LINK),
    # Without links these have no effect that a client could rely on, so any value will do.
    "PRIO": _menu(Use.TEMPLATE, "LOW", "MEDIUM", "HIGH"),
    "TPRO": Field(Kind.UCHAR, Use.TEMPLATE),
    "PHAS": Field(Kind.SHORT, Use.TEMPLATE),
    **_each("DISS SIMS", _menu(Use.TEMPLATE, *_SEVERITIES)),
}
_INPUT = {**_COMMON, "INP": LINK}
_OUTPUT = {
    **_COMMON,
    **_each("OUT DOL", LINK),
    "OMSL": _menu(Use.INERT, "supervisory", "closed_loop"),
    "IVOA": _menu(Use.INERT, "Continue normally", "Don't drive outputs", "Set output to IVOV"),
}


def _display(kind: Kind) -> dict[str, Field]:
    units = _property(_text(16, Use.TUNABLE))
    return {"EGU": units, **_each("HOPR LOPR", _property(_number(kind, Use.TUNABLE)))}


def _numeric(kind: Kind, more_limits: str = "") -> dict[str, Field]:
    return {
        "VAL": _number(kind, Use.TEMPLATE),
        **_display(kind),
        **_each(f"HIHI HIGH LOW LOLO {more_limits}", _property(_number(kind, Use.TUNABLE))),
        **_each("HHSV HSV LSV LLSV", _property(_SEVERITY)),
        **_each("HYST MDEL ADEL", _number(kind, Use.TUNABLE)),
        **_each("LALM MLST ALST", _number(kind, Use.COMPUTED)),
    }


_INERT_DOUBLE = _number(Kind.DOUBLE, Use.INERT)
_RAW_LONG = Field(Kind.LONG, Use.COMPUTED)
_RAW_BITS = Field(Kind.ULONG, Use.COMPUTED)
_FILTERED = {"AFTC": _INERT_DOUBLE, "AFVL": _number(Kind.DOUBLE, Use.COMPUTED)}
_ANALOGUE = {
    **_PRECISION,
    "LINR": _menu(Use.INERT, "NO CONVERSION", "SLOPE", "LINEAR"),
    "ESLO": Field(Kind.DOUBLE, Use.INERT, 1.0),
    **_each("EOFF AOFF", _INERT_DOUBLE),
    **_each("EGUF EGUL", _number(Kind.DOUBLE, Use.TEMPLATE)),  # of no effect without LINR
    "ROFF": Field(Kind.ULONG, Use.INERT),
    **_each("RVAL ORAW", _RAW_LONG),
    **_each("INIT LBRK", Field(Kind.SHORT, Use.COMPUTED)),
}
_ENUM = {
    "COSV": _menu(Use.INERT, *_SEVERITIES),
    **_each("RVAL ORAW MASK", _RAW_BITS),
    **_each("LALM MLST", Field(Kind.USHORT, Use.COMPUTED)),
}
_ENUM_INPUT = {**_INPUT, "SVAL": Field(Kind.ULONG, Use.INERT)}
_ENUM_OUTPUT = {**_OUTPUT, **_each("RBV ORBV", _RAW_BITS), "IVOV": Field(Kind.USHORT, Use.INERT)}
_BINARY = {
    **_ENUM,
    "VAL": Field(Kind.ENUM, Use.TEMPLATE, bounds=(0, 1)),
    **_each("ZNAM ONAM", _STATE_NAME),
    **_each("ZSV OSV", _SEVERITY),
}
_MULTI_STATE = {
    **_ENUM,
    "VAL": Field(Kind.ENUM, Use.TEMPLATE, bounds=(0, 15)),
    **dict.fromkeys(STATE_NAMES, _STATE_NAME),
    **dict.fromkeys((*STATE_SEVERITIES, "UNSV"), _SEVERITY),
    **dict.fromkeys(STATE_VALUES, Field(Kind.ULONG, Use.TEMPLATE)),
    "NOBT": Field(Kind.USHORT, Use.TEMPLATE),
    "SHFT": Field(Kind.USHORT, Use.INERT),
    "SDEF": Field(Kind.SHORT, Use.COMPUTED),
}
_STRING = {"VAL": _text(40, Use.TEMPLATE), "OVAL": _text(40, Use.COMPUTED), **_POSTING}
_LONG_STRING = {
    **_POSTING,
    "VAL": _text(41, Use.COMPUTED),
    "SIZV": Field(Kind.USHORT, Use.TEMPLATE, 41, bounds=(16, 32767)),
    **_each("LEN OLEN", Field(Kind.ULONG, Use.COMPUTED)),
}
_ELEMENT_TYPES = "STRING CHAR UCHAR SHORT USHORT LONG ULONG INT64 UINT64 FLOAT DOUBLE ENUM"

RECORD_FIELDS: Mapping[str, Mapping[str, Field]] = {
    "ai": {
        **_INPUT,
        **_numeric(Kind.DOUBLE),
        **_ANALOGUE,
        **_FILTERED,
        **_each("SMOO SVAL", _INERT_DOUBLE),
        "ASLO": Field(Kind.DOUBLE, Use.INERT, 1.0),
    },
    "ao": {
        **_OUTPUT,
        **_numeric(Kind.DOUBLE, "DRVH DRVL"),
        **_ANALOGUE,
        **_each("OROC ASLO IVOV", _INERT_DOUBLE),
        **_each("OVAL PVAL", _number(Kind.DOUBLE, Use.COMPUTED)),
        **_each("RBV ORBV", _RAW_LONG),
        "OIF": _menu(Use.INERT, "Full", "Incremental"),
        "OMOD": Field(Kind.UCHAR, Use.COMPUTED),
    },
    "longin": {**_INPUT, **_numeric(Kind.LONG), **_FILTERED, "SVAL": Field(Kind.LONG, Use.INERT)},
    "longout": {**_OUTPUT, **_numeric(Kind.LONG, "DRVH DRVL"), "IVOV": Field(Kind.LONG, Use.INERT)},
    "bi": {**_ENUM_INPUT, **_BINARY},
    "bo": {**_ENUM_OUTPUT, **_BINARY, "HIGH": _number(Kind.DOUBLE, Use.TEMPLATE)},
    "mbbi": {**_ENUM_INPUT, **_MULTI_STATE, **_FILTERED},
    "mbbo": {**_ENUM_OUTPUT, **_MULTI_STATE},
    "stringin": {**_INPUT, **_STRING, "SVAL": _text(40, Use.INERT)},
    "stringout": {**_OUTPUT, **_STRING, "IVOV": _text(40, Use.INERT)},
    "lsi": {**_INPUT, **_LONG_STRING},
    "lso": {**_OUTPUT, **_LONG_STRING, "IVOV": _text(40, Use.INERT)},
    "waveform": {
        **_INPUT,
        **_display(Kind.DOUBLE),
        **_PRECISION,
        **_each("MPST APST", _menu(Use.TEMPLATE, "Always", "On Change")),
        "VAL": Field(Kind.DOUBLE, Use.COMPUTED),
        "FTVL": _menu(Use.TEMPLATE, *_ELEMENT_TYPES.split()),
        "NELM": Field(Kind.ULONG, Use.TEMPLATE, 1, bounds=(1, MAX_ELEMENTS)),
        "NORD": Field(Kind.ULONG, Use.COMPUTED),
        "BUSY": Field(Kind.SHORT, Use.COMPUTED),
        "RARM": Field(Kind.SHORT, Use.INERT),
    },
}
OUTPUT_TYPES = frozenset({"ao", "bo", "mbbo", "longout", "stringout", "lso"})
