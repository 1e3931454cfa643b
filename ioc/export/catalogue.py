"""The records as the exports see them: found by signal name, with their info tags checked."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from enum import StrEnum

from ioc.app.assembly import Ioc
from ioc.app.sections import Section
from ioc.epics import Record, TemplateError
from ioc.links.signals import Command

SHORTEST_PERIOD_S = 0.1  # an Archiver Appliance raises anything shorter to this
LONGEST_PERIOD_S = 86_400
TAGS = {
    "archive": '"monitor SECONDS" or "scan SECONDS", such as "monitor 1"',
    "alarm": "what an operator should do",
    "panel": "the title of a section",
    "confirm": "a question",
    "plot": '"line SIGNAL", "points SIGNAL" or "loglog SIGNAL", naming the horizontal axis; '
    'then "if published" or "if enhanced" for a curve that only this method fills',
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_OUR_SAMPLING = re.compile(r"(?:monitor|scan) ([0-9.,-]+)")
_ANY_PERIOD = re.compile(rf"(?<![\w.-])((?:[0-9]+:){{0,2}}{_NUMBER}) ?([a-z]*)")  # also 00:01:00
_SECONDS_IN = {"ms": 0.001, "min": 60, "minute": 60, "minutes": 60, "h": 3600, "hour": 3600}
_ONLY_IF = re.compile(r" if (published|enhanced)$")
_NOT_ARCHIVED = ("no", "none", "off", "false")
_NOT_TEXT = re.compile("[\0-\x1f\x7f\ud800-\udfff\ufffe\uffff]")  # XML cannot carry most of them


class PlotStyle(StrEnum):
    LINE = "line"
    POINTS = "points"
    LOGLOG = "loglog"


@dataclass(frozen=True)
class Sampling:
    method: str
    period_s: float

    def __str__(self) -> str:
        return f"{self.method.lower()} {self.period_s:g}"


@dataclass(frozen=True)
class Pv:
    key: str
    """The signal's name within its scope, or the PV's name if it binds none."""
    name: str
    record: Record
    description: str
    is_command: bool
    sampling: Sampling | None
    guidance: str
    section: str
    question: str
    plot: tuple[PlotStyle, str] | None
    is_plotted: bool
    """False if the link's method gives it nothing to show."""

    @property
    def type(self) -> str:
        return self.record.definition.type

    def field(self, name: str) -> str:
        return plain(self.record.definition.fields.get(name, ""))

    @property
    def states(self) -> dict[int, str]:
        return {at: plain(state) for at, state in enumerate(self.record.states) if state}


@dataclass(frozen=True)
class Group:
    """The PVs of a link, of one of its branches, of an instrument or of the IOC."""

    name: str
    prefix: str
    pvs: dict[str, Pv]
    branches: tuple["Group", ...] = ()

    def __iter__(self) -> Iterator[Pv]:
        yield from self.pvs.values()
        for branch in self.branches:
            yield from branch


@dataclass(frozen=True)
class LinkGroup:
    group: Group
    kind: str
    summary: str
    simulated: bool
    instruments: tuple[Group, ...]


class Catalogue:
    """Raises TemplateError, with the record's file and line, for a malformed tag."""

    def __init__(self, ioc: Ioc) -> None:
        self.own = _group(ioc.own)
        self.instruments = {name: _group(each) for name, each in ioc.instrument_sections.items()}
        self.links = []
        for name, unit in ioc.units.items():
            entry = ioc.config.links[name]
            summary = f"{entry.settings.kind}, {entry.settings.frequency_hz / 1e6:.9g} MHz"
            used = set() if unit.simulation else {role.instrument for role in entry.roles.values()}
            self.links.append(
                LinkGroup(
                    _group(unit.section),
                    entry.settings.kind,
                    summary + (", simulated" if unit.simulation else ""),
                    unit.simulation is not None,
                    tuple(group for name, group in self.instruments.items() if name in used),
                )
            )

    @property
    def groups(self) -> list[Group]:
        return [*(link.group for link in self.links), self.own, *self.instruments.values()]

    def __iter__(self) -> Iterator[Pv]:
        for group in self.groups:
            yield from group


def plain(text: str) -> str:
    """On one line, and free of control characters."""
    return " ".join(_NOT_TEXT.sub(" ", text).split())


def _group(section: Section) -> Group:
    bound = {
        key: key.removesuffix(record.definition.info["bind"]).removesuffix(".")
        for key, record in section.records.items()
        if key != record.name
    }
    prefixes = {scope: f"{section.prefix}{scope}:" for scope in bound.values() if scope}
    scopes: dict[str, dict[str, Pv]] = {scope: {} for scope in ("", *prefixes)}
    for key, record in section.records.items():
        by_name = (scope for scope, prefix in prefixes.items() if key.startswith(prefix))
        scope = bound[key] if key in bound else next(by_name, "")
        pv = describe(record, key.removeprefix(f"{scope}."), section, scope)
        scopes[scope][pv.key] = pv
    branches = tuple(Group(scope, prefix, scopes[scope]) for scope, prefix in prefixes.items())
    return Group(section.name, section.prefix, scopes[""], branches)


def describe(record: Record, key: str, section: Section | None = None, scope: str = "") -> Pv:
    tags = {tag: _tag(record, tag) for tag in TAGS}
    if tags["confirm"] and not record.writable:
        raise _fault(record, "confirm", "is for a record that can be written")
    within = scope and f"{scope}."
    signals = section.signals.by_name if section else {}
    only_if = _ONLY_IF.search(tags["plot"])
    plot = _plot(record, _ONLY_IF.sub("", tags["plot"]))
    if plot and section and within + plot[1] not in signals:
        close = get_close_matches(plot[1], signals, n=1)
        raise _fault(
            record, "plot", "names no signal" + (f'; is it "{close[0]}"?' if close else "")
        )
    signal = signals.get(within + record.definition.info.get("bind", ""))
    return Pv(
        key=key,
        name=record.name,
        record=record,
        description=plain(record.definition.fields.get("DESC", "")) or record.name,
        is_command=isinstance(signal, Command),
        sampling=_sampling(record),
        guidance=tags["alarm"],
        section=tags["panel"],
        question=tags["confirm"],
        plot=plot,
        is_plotted=not (only_if and "method" in signals) or signals["method"].value == only_if[1],
    )


def _tag(record: Record, tag: str) -> str:
    for written in record.definition.info:
        if written != tag and written.strip().lower() == tag:
            raise _fault(record, written, f"must be spelt {tag}")
    if tag not in record.definition.info:
        return ""
    if not (text := plain(record.definition.info[tag])) and tag != "archive":
        raise _fault(record, tag, f"is empty; write {TAGS[tag]}, or delete the tag")
    return text


def _sampling(record: Record) -> Sampling | None:
    """The tag has no standard. In another site's form, take any method and period that it names."""
    if "archive" not in record.definition.info:
        return None
    text = plain(record.definition.info["archive"]).lower()
    if text in _NOT_ARCHIVED:
        return None
    method = "SCAN" if re.search(r"\bscan", text) else "MONITOR"
    if ours := _OUR_SAMPLING.fullmatch(text):
        if not re.fullmatch(_NUMBER, ours[1]):
            raise _fault(record, "archive", f"must be {TAGS['archive']}")
        if not SHORTEST_PERIOD_S <= float(ours[1]) <= LONGEST_PERIOD_S:
            limits = f"from {SHORTEST_PERIOD_S} to {LONGEST_PERIOD_S} s"
            raise _fault(record, "archive", f"needs a period {limits}")
    period_s = 0.0
    if period := _ANY_PERIOD.search(text):
        for part in period[1].split(":"):
            period_s = 60 * period_s + float(part)
        period_s *= _SECONDS_IN.get(period[2], 1)
    return Sampling(method, min(max(period_s or 1, SHORTEST_PERIOD_S), LONGEST_PERIOD_S))


def _plot(record: Record, text: str) -> tuple[PlotStyle, str] | None:
    if not text:
        return None
    if record.definition.type != "waveform":
        raise _fault(record, "plot", "is for a waveform record")
    try:
        style, against = text.split()
        return PlotStyle(style.lower()), against
    except ValueError:
        raise _fault(record, "plot", f"must be {TAGS['plot']}") from None


def _fault(record: Record, tag: str, problem: str) -> TemplateError:
    written = f'info({tag}, "{plain(record.definition.info[tag])[:80]}")'
    return TemplateError(f"{record.definition.source}: {record.name}: {written} {problem}")
