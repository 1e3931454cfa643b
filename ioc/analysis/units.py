"""Units, and what the name of a column or PV says of them."""

import math
import re
import unicodedata
from functools import lru_cache

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
PICOSECONDS = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "us": 1e6, "ms": 1e9, "s": 1e12}
TURNS = {"deg": 1 / 360, "mdeg": 1e-3 / 360, "rad": 1 / math.tau, "mrad": 1e-3 / math.tau}
FRACTIONS = {"fraction": 1.0, "ppm": 1e-6, "ppb": 1e-9}
FREQUENCIES = ("hz", *FRACTIONS)
KELVINS = {"degc": 1.0, "c": 1.0, "k": 1.0, "mk": 1e-3, "degf": 5 / 9, "f": 5 / 9}

_SPELLINGS = {
    "s": ("sec", "secs", "second", "seconds"),
    "min": ("minute", "minutes"),
    "h": ("hr", "hour", "hours"),
    "d": ("day", "days"),
    "ps": ("psec", "picosecond", "picoseconds"),
    "fs": ("fsec", "femtosecond", "femtoseconds"),
    "ns": ("nsec", "nanosecond", "nanoseconds"),
    "us": ("usec", "microsecond", "microseconds"),
    "ms": ("msec", "millisecond", "milliseconds"),
    "deg": ("degree", "degrees"),
    "rad": ("radian", "radians"),
    "mdeg": ("millidegrees",),
    "mrad": ("milliradians",),
    "degc": ("celsius",),
    "degf": ("fahrenheit",),
    "k": ("kelvin", "degk"),
}
_CANONICAL = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
_ALL = SECONDS.keys() | PICOSECONDS.keys() | TURNS.keys() | KELVINS.keys() | {"hz", "ppm", "ppb"}


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """One spelling for `Time (s)`, `time [s]`, `TIME/s` and `time_s`."""
    name = unicodedata.normalize("NFKC", name.replace("º", "°")).casefold()
    name = name.replace("°", "_deg").replace("μ", "u")
    return re.sub(r"[\W_]+", "_", name).strip("_")


def canonical(unit: str) -> str:
    unit = plain(unit).replace("_", "")
    return _CANONICAL.get(unit, unit)


def split_unit(name: str) -> tuple[str, str | None]:
    """A column's name without its unit, and the unit. Whatever is in brackets counts as one."""
    stem, _, last = plain(name).rpartition("_")
    bracketed = re.search(r"[\[(]\s*[^\W\d]{1,4}\s*[\])]\s*$", name)
    if stem and (canonical(last) in _ALL or bracketed):
        return stem, canonical(last)
    return plain(name), None


def bare(name: str) -> str:
    """Without .VAL, a filter, or the unit in brackets that StripTool puts after a PV's name."""
    return re.sub(r"(\.VAL|\.(VAL)?\{.*\})?(\s+\[[^\]]*\])?$", "", name, count=1)


def is_temperature(name: str) -> bool:
    """Of a PV's name, only the last part counts."""
    return bool(re.search(r"(^|_)temp(erature?)?\d*(_|$)", plain(bare(name).rpartition(":")[2])))
