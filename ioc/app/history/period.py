"""Sums up a period of the history. The fields are the keys of `phaseref events --summary`."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ioc.app.history.events import Event, Kind, numbers_in
from ioc.app.history.reader import History


@dataclass(frozen=True)
class Drift:
    """One result, over the period's good calibrations."""

    count: int
    first: float
    last: float
    change: float
    lowest: float
    highest: float


@dataclass
class LinkPeriod:
    link: str
    simulated: bool
    served_s: float = 0.0
    """The shares are of this: the time for which the IOC ran the link."""
    locked_percent: float | None = None
    in_spec_percent: float | None = None
    trips: int = 0
    trips_by_cause: dict[str, int] = field(default_factory=dict)
    calibrations: int = 0
    failed_calibrations: int = 0
    drifts: dict[str, Drift] = field(default_factory=dict)


def sum_up(
    history: History, link: str | None = None, since_s: float = 0.0, until_s: float = math.inf
) -> list[LinkPeriod]:
    by_link: defaultdict[tuple[str, bool], list[Event]] = defaultdict(list)
    kinds = Kind.SPAN, Kind.TRIP, Kind.CALIBRATION
    for event in history.events(link, since_s=since_s, kinds=kinds):
        if event.kind is Kind.SPAN:  # its time is its end
            event = _within(event, since_s, until_s)
        if event.time_s <= until_s:
            by_link[event.link, event.simulated].append(event)
    return [_link_period(LinkPeriod(*key), by_link[key]) for key in sorted(by_link)]


def _within(span: Event, since_s: float, until_s: float) -> Event:
    durations_s = numbers_in(span.data)
    whole_s = durations_s.get("served_s", 0.0)
    inside_s = min(span.time_s, until_s) - max(span.time_s - whole_s, since_s)
    if inside_s <= 0 or whole_s <= 0:
        return replace(span, data={})
    data = {name: each_s * inside_s / whole_s for name, each_s in durations_s.items()}
    return replace(span, time_s=min(span.time_s, until_s), data=data)


def _link_period(period: LinkPeriod, events: Iterable[Event]) -> LinkPeriod:
    causes, durations_s = Counter[str](), defaultdict[str, float](float)
    results: defaultdict[str, list[float]] = defaultdict(list)
    for event in events:
        if event.kind is Kind.SPAN:
            for name, duration_s in event.data.items():
                durations_s[name] += duration_s
        elif event.kind is Kind.TRIP:
            causes[replace(event, detail="").cause] += 1 + event.merged
        else:
            period.calibrations += (event.reason == "Valid") * (1 + event.merged)
            period.failed_calibrations += (event.reason == "Failed") * (1 + event.merged)
            for name, value in event.results.items():
                results[name].append(value)
    if served_s := durations_s["served_s"]:
        period.served_s = round(served_s, 3)
        period.locked_percent = round(100 * durations_s["locked_s"] / served_s, 4)
        period.in_spec_percent = round(100 * durations_s["in_spec_s"] / served_s, 4)
    period.trips, period.trips_by_cause = causes.total(), dict(causes.most_common())
    period.drifts = {
        name: Drift(len(each), each[0], each[-1], each[-1] - each[0], min(each), max(each))
        for name, each in results.items()
    }
    return period
