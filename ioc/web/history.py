"""Events and post-mortems, less whatever would reveal a PV that a `View` hides."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice
from typing import Any

import numpy as np

from ioc.app.history import Event, History, HistoryError, Kind, PostMortem, post_mortem
from ioc.app.history.reader import LISTED
from ioc.export.catalogue import Group, Pv
from ioc.text import printable
from ioc.web.public import View, by_key
from ioc.web.values import reading

Json = dict[str, Any]

MOST_EVENTS = 100
MOST_DOWNLOAD_BYTES = 2 * 2**20  # each download is held in memory
SHOWN = {
    "": LISTED,
    "trips": (Kind.TRIP, Kind.FREEZE),
    "calibrations": (Kind.CALIBRATION,),
    "puts": (Kind.PUT, Kind.REFUSAL),
    "instruments": (Kind.INSTRUMENT,),
}
_BATCH, _MOST_BATCHES = 50, 60  # the search gives up where nearly all are hidden
_TOGETHER_S = 60
_MOST_POINTS = 1000
_MOST_CHANGES = 200
# Every post-mortem reveals these records. The two waveforms below go with one trace each.
_REVEALED = {"state", "reason", "reason_detail", "error_ps"} | {
    f"post_mortem.{key}" for key in ("cause", "file", "times_s", "errors_ps", "locked")
}
_WAVEFORMS = {"correction_ps": "post_mortem.corrections_ps", "phase_deg": "post_mortem.phases_deg"}
_RAW_UNITS = {"deg": "deg", "db": "dB", "dbm": "dBm", "ps": "ps"}


def events(history: History, view: View, link: str, show: str, until_s: float, most: int) -> Json:
    """Newest first. Who made a put is left out, since no PV tells that."""
    shown = (each for each in _back(history, link, show, until_s) if _may_show(each, view))
    found = []
    for _, group in islice(groupby(shown, _likeness), most + 1):
        alike = list(group)
        found.append(_told(alike[0], view) | {"source": _sources(alike)})
    return {"events": found[:most], "more": len(found) > most, "trouble": _trouble(view)}


def _trouble(view: View) -> str:
    """A list that has stopped growing must not pass for a quiet night."""
    own = view.catalogue.own.pvs
    texts = (reading(own[key])[0] for key in ("history_status", "history_message") if key in own)
    is_well = "history_status" not in own or not own["history_status"].record.severity
    return "" if is_well else ". ".join(texts)


def _back(history: History, link: str, show: str, until_s: float) -> Iterator[Event]:
    for _ in range(_MOST_BATCHES):
        batch = history.events(link or None, until_s=until_s, kinds=SHOWN[show], limit=_BATCH)
        yield from reversed(batch)
        if len(batch) < _BATCH:
            return
        until_s = math.nextafter(batch[0].time_s, 0)
        post_mortem.give_way()


def _likeness(event: Event) -> object:
    """A star's branches often do the same one after another, which takes one line."""
    if event.kind is Kind.STATE and event.source and not event.merged:
        return event.link, event.state, event.reason, event.detail, event.time_s // _TOGETHER_S
    return object()


def _sources(alike: list[Event]) -> str:
    names = sorted({each.source for each in alike})
    return printable(", ".join(names)) if len(names) < 3 else f"{len(names)} branches"


def _may_show(event: Event, view: View) -> bool:
    """Where anything is hidden, so is a link or a PV that this IOC no longer has."""
    if not view.hidden:
        return True
    if not event.link and not event.pvs:  # a start or a stop
        return event.kind in (Kind.START, Kind.STOP) and "start_time" in view.catalogue.own.pvs
    put = str(event.data.get("pv", ""))
    if "." in put and not view.may_read_fields(put.partition(".")[0]):
        return False
    return bool(event.pvs) and all(name in view.pvs for name in event.pvs)


def _told(event: Event, view: View) -> Json:
    names_links = view.hidden and event.kind in (Kind.START, Kind.STOP)
    file = event.post_mortem
    return {
        "time": event.time_s,
        "kind": event.kind.value,
        "link": printable(event.link),
        "state": printable(event.state),
        "reason": printable(event.reason),
        "detail": "" if names_links else printable(event.detail),
        "results": {printable(name): f"{value:.6g}" for name, value in event.results.items()},
        "post_mortem": file if file and _link_of(file, view) else "",
        "merged": event.merged,
    }


def trip(history: History, view: View, name: str) -> Json | None:
    if not (link := _link_of(name, view)) or not history.path(name).is_file():
        return None
    cycles, pvs, hidden = history.post_mortem(name), by_key(link), view.hidden_keys[link.name]
    if hidden & {cycles.scope + key for key in _REVEALED}:
        return None
    if hidden:  # then a sensor's raw readings go too: they have no PV
        numbers = {
            key: column
            for key, column in cycles.numbers.items()
            if key in pvs and _WAVEFORMS.get(key.removeprefix(cycles.scope)) not in hidden
        }
        cycles = replace(cycles, numbers=numbers)
    starts = np.arange(0, len(cycles.times_s), math.ceil(len(cycles.times_s) / _MOST_POINTS))
    return {
        "link": link.name,
        "time": float(cycles.unix_s[cycles.trigger]),
        "cause": printable(cycles.notes.get(cycles.trigger, "")),
        "changes": [
            {"at": each.time_s, "state": printable(each.state), "reason": printable(each.reason)}
            for each in cycles.changes[:_MOST_CHANGES]
        ],
        "times": cycles.times_s[starts].tolist(),
        "traces": [_trace(cycles, key, pvs.get(key), starts) for key in cycles.telling()],
        "download": _may_download(history, view, name),
    }


def download(history: History, view: View, name: str) -> bytes | None:
    try:
        return history.path(name).read_bytes() if _may_download(history, view, name) else None
    except OSError as error:
        raise HistoryError(f"{name} cannot be read: {error.strerror}") from None


def _may_download(history: History, view: View, name: str) -> bool:
    if not (link := _link_of(name, view)) or view.hidden_keys[link.name]:
        return False
    path = history.path(name)
    return path.is_file() and path.stat().st_size <= MOST_DOWNLOAD_BYTES


def _link_of(name: str, view: View) -> Group | None:
    """Of a post-mortem, if its link's may be shown."""
    for link in (each.group for each in view.catalogue.links):
        if post_mortem.owner(name) == post_mortem.owner(post_mortem.file_name(link.name, 0)):
            return None if view.hidden_keys[link.name] & _REVEALED else link
    return None


def _trace(cycles: PostMortem, key: str, pv: Pv | None, starts: Any) -> Json:
    """A fast loop's cycles are taken several to a point, whose band keeps their extremes."""
    column = cycles.numbers[key]
    about, unit = (pv.description, pv.field("EGU")) if pv else _without_record(key)
    return {
        "key": printable(key),
        "about": printable(about),
        "unit": unit,
        "ys": _finite(column[starts]),
        "lows": _finite(np.minimum.reduceat(column, starts)),
        "highs": _finite(np.maximum.reduceat(column, starts)),
    }


def _without_record(key: str) -> tuple[str, str]:
    """The title and the unit that a column's name gives."""
    words = key.removeprefix(post_mortem.RAW).split("_")
    unit = _RAW_UNITS[words.pop()] if words[-1] in _RAW_UNITS else ""
    return " ".join(words).capitalize() + ", as it answered" * key.startswith(post_mortem.RAW), unit


def _finite(numbers: post_mortem.Column) -> list[float | None]:
    """JSON has neither NaN nor infinity."""
    return [number if math.isfinite(number) else None for number in numbers.tolist()]
