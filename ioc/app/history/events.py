"""What the history holds."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any


class Kind(StrEnum):
    STATE = "state"
    TRIP = "trip"  # a change of state that is an unplanned loss of lock
    FREEZE = "freeze"
    CALIBRATION = "calibration"
    PUT = "put"
    REFUSAL = "refusal"
    INSTRUMENT = "instrument"
    START = "start"
    STOP = "stop"
    SPAN = "span"  # no event, but how long a link was locked and in spec up to its time


@dataclass(frozen=True, slots=True)
class Event:
    """Any of its texts may come from an instrument, a client or the configuration."""

    time_s: float
    """Unix time."""
    kind: Kind
    link: str = ""
    """Empty for the IOC and its instruments."""
    source: str = ""
    """The branch or the instrument, if it is of one."""
    state: str = ""
    """Of the link, branch or instrument, from then on."""
    reason: str = ""
    detail: str = ""
    pvs: tuple[str, ...] = ()
    """The records whose values it reveals, as they were named then."""
    data: Mapping[str, Any] = field(default_factory=dict)
    """A calibration's `results`. A put's `pv`, `new` and `old`, and its `user`, `host` and
    `address`, which no PV reveals and no other field repeats."""
    post_mortem: str = ""
    """The name of its file."""
    merged: int = 0
    """How many earlier ones of the same sort it stands for, because they came in a flood."""
    simulated: bool = False

    def json(self) -> dict[str, Any]:
        moment = datetime.fromtimestamp(self.time_s).astimezone()
        return {
            "time": moment.isoformat(timespec="milliseconds"),
            "unix_s": self.time_s,
            "kind": self.kind.value,
            "link": self.link,
            "source": self.source,
            "state": self.state,
            "reason": self.reason,
            "detail": self.detail,
            "pvs": list(self.pvs),
            "data": dict(self.data),
            "post_mortem": self.post_mortem,
            "merged": self.merged,
            "simulated": self.simulated,
        }

    @property
    def results(self) -> dict[str, float]:
        """A calibration's."""
        return numbers_in(self.data.get("results"))

    @property
    def summary(self) -> str:
        """What it has to tell, in one line."""
        if self.kind is not Kind.CALIBRATION:
            return self.detail or self.reason
        figures = ", ".join(f"{name} {value:.6g}" for name, value in self.results.items())
        return "; ".join(filter(None, (self.reason, self.detail, figures)))

    @property
    def cause(self) -> str:
        """The reason in full, with the branch or instrument that it is of."""
        text = self.detail or self.reason
        named = not self.source or text.startswith(self.source)
        return text if named else f"{self.source}: {text}".removesuffix(": ")


def numbers_in(data: object) -> dict[str, float]:
    """A damaged file may hold anything in an event's `data`."""
    items = data.items() if isinstance(data, dict) else ()
    return {name: value for name, value in items if isinstance(value, int | float)}


def stamp(time_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S %z", time.localtime(time_s))
