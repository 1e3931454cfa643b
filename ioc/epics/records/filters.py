"""Base's channel filters dbnd, dec, arr and ts, as in `PV.{dbnd:{abs:1}}` and `PV.[0:9]`."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ioc.epics.fields.field import Kind
from ioc.epics.fields.values import parse_finite, parse_integer
from ioc.epics.records.record import DBE_ALARM, DBE_LOG, DBE_PROPERTY, DBE_VALUE, EPICS_EPOCH_NS

MAX_FILTER_CHARACTERS = 400

Sieve = Callable[[int, Any], bool]
"""Takes an event's mask and value, and says whether one subscriber gets it. It has a memory."""

_INDEX = r"\s*([+-]?\w+)?"
_FORM = re.compile(rf"(\[{_INDEX}(?:(:){_INDEX}(?:(:){_INDEX})?)?\])?(\{{.*\}})?", re.S | re.A)
_JSON5_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([\w.+-]+)|,(?=\s*\})""")
_STAMP_FORMATS = {"epics": "%Y-%m-%d %H:%M:%S.%f", "iso": "%Y-%m-%dT%H:%M:%S.%f%z"}


class Shape(NamedTuple):
    kind: Kind
    capacity: int
    is_array: bool


_STAMP_SHAPES = {
    "dbl": Shape(Kind.DOUBLE, 1, False),
    "sec": Shape(Kind.ULONG, 1, False),
    "nsec": Shape(Kind.ULONG, 1, False),
    "ts": Shape(Kind.ULONG, 2, True),
}


@dataclass(frozen=True, slots=True)
class Deadband:
    width: float
    is_percent: bool

    def sieve(self) -> Sieve:
        last, width = math.nan, self.width

        def passes(events: int, value: Any) -> bool:
            nonlocal last, width
            if not isinstance(value, int | float):
                return True
            change = abs(value - last)
            if math.isnan(change):  # between NaN and a number, or from one infinity to itself
                change = math.inf if math.isnan(value) != math.isnan(last) else 0.0
            moved = change > width
            last = value if moved else last
            sent = bool(events & ~(DBE_VALUE | DBE_LOG)) or moved
            if sent and self.is_percent:
                width = abs(value) * self.width / 100 if math.isfinite(value) else 0.0
            return sent

        return passes


@dataclass(frozen=True, slots=True)
class Decimation:
    every: int

    def sieve(self) -> Sieve:
        count = -1

        def passes(events: int, _: Any) -> bool:
            nonlocal count
            if events & DBE_PROPERTY:
                return True
            count += 1
            # Base drops changes of alarm too. Here that would leave a dead value looking good.
            return count % self.every == 0 or bool(events & DBE_ALARM)

        return passes


@dataclass(frozen=True, slots=True)
class Slice:
    """Both ends are included, and a negative one counts from the end."""

    start: int
    step: int
    end: int

    def reshape(self, shape: Shape) -> Shape:
        if shape.capacity == 1:
            return shape
        return shape._replace(capacity=len(range(shape.capacity)[self._within(shape.capacity)]))

    def show(self, value: Any, _stamp_ns: int) -> Any:
        return value[self._within(len(value))] if isinstance(value, np.ndarray) else value

    def _within(self, length: int) -> slice:
        start, end = (max(at + length, 0) if at < 0 else at for at in (self.start, self.end))
        return slice(start, end + 1, max(self.step, 1))


@dataclass(frozen=True, slots=True)
class Stamp:
    """The record's time stamp in place of its value."""

    form: str
    is_unix: bool

    def reshape(self, _shape: Shape) -> Shape:
        return _STAMP_SHAPES.get(self.form, Shape(Kind.STRING, 1, False))

    def show(self, _value: Any, stamp_ns: int) -> Any:
        if self.form in _STAMP_FORMATS:
            if stamp_ns == EPICS_EPOCH_NS:
                return "<undefined>"
            seconds, nanoseconds = divmod(stamp_ns, 10**9)
            microseconds = min((nanoseconds + 500) // 1000, 999_999)
            moment = datetime.fromtimestamp(seconds).astimezone().replace(microsecond=microseconds)
            return moment.strftime(_STAMP_FORMATS[self.form])
        seconds, nanoseconds = divmod(stamp_ns - (0 if self.is_unix else EPICS_EPOCH_NS), 10**9)
        if self.form == "ts":
            return np.array([seconds, nanoseconds], "u4")
        return {"dbl": seconds + nanoseconds * 1e-9, "sec": seconds, "nsec": nanoseconds}[self.form]


@dataclass(frozen=True, slots=True)
class Filters:
    thinning: tuple[Deadband | Decimation, ...] = ()
    views: tuple[Slice | Stamp, ...] = ()
    stamps_now: bool = False  # a bare `ts`: the time of the read or event, and not the record's

    def sieve(self) -> Sieve:
        sieves = [each.sieve() for each in self.thinning]
        return lambda events, value: all(passes(events, value) for passes in sieves)


NO_FILTERS = Filters()


def parse_filters(text: str) -> Filters:
    """Read what follows the field in a PV's name, or raise ValueError."""
    if not text:
        return NO_FILTERS
    if len(text) > MAX_FILTER_CHARACTERS or not (match := _FORM.fullmatch(text)):
        raise ValueError("it is neither a range nor a map of filters")
    bracket, start, first_colon, middle, second_colon, last, braces = match.groups()
    found: list[Any] = []
    if bracket:
        step, end = (middle, last) if second_colon else (1, middle if first_colon else start or "")
        found.append(
            Slice(_index(start or 0), _index(step or 1), _index(-1 if end is None else end))
        )
    for name, options in _read_json5(braces or "{}").items():
        if name not in _FILTERS or not isinstance(options, dict):
            raise ValueError(f"there is no filter {name}")
        found.append(_FILTERS[name](options))
        if options:
            raise ValueError(f"{name} has no option {next(iter(options))}")
    return Filters(
        tuple(each for each in found if isinstance(each, Deadband | Decimation)),
        tuple(each for each in found if isinstance(each, Slice | Stamp)),
        stamps_now=None in found,
    )


def _read_json5(text: str) -> dict[str, Any]:
    """Every key and scalar comes back as text, whether it was quoted or not."""
    quoted = _JSON5_WORD.sub(
        lambda word: json.dumps(word[word.lastindex]) if word.lastindex else "", text
    )
    return dict(json.loads(quoted))


def _index(value: object) -> int:
    return parse_integer(value, -(2**31), 2**31 - 1)


def _choice(value: object, *choices: str) -> str:
    if value not in choices:
        raise ValueError(f"{value!r} is not one of {', '.join(choices)}")
    return str(value)


# Each of these takes the options that it knows out of the map.


def _deadband(options: dict[str, Any]) -> Deadband:
    for mode in ("abs", "rel"):
        if mode in options:
            return Deadband(parse_finite(options.pop(mode)), mode == "rel")
    mode = _choice(options.pop("m", "abs"), "abs", "rel")
    return Deadband(parse_finite(options.pop("d", 0)), mode == "rel")


def _decimation(options: dict[str, Any]) -> Decimation:
    return Decimation(parse_integer(options.pop("n", 0), 1, 2**31 - 1))


def _slice(options: dict[str, Any]) -> Slice:
    return Slice(*(_index(options.pop(*key)) for key in (("s", 0), ("i", 1), ("e", -1))))


def _stamp(options: dict[str, Any]) -> Stamp | None:
    is_unix = _choice(options.pop("epoch", "epics"), "epics", "unix") == "unix"
    form = _choice(options.pop("num"), *_STAMP_SHAPES) if "num" in options else None
    form = _choice(options.pop("str"), *_STAMP_FORMATS) if "str" in options else form
    return Stamp(form, is_unix) if form else None


_FILTERS: dict[str, Callable[[dict[str, Any]], object]] = {
    "dbnd": _deadband,
    "dec": _decimation,
    "arr": _slice,
    "ts": _stamp,
}
