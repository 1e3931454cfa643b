"""What a model may use: each sensor through its lags, with its coefficient and range on show."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from drivers.clock import Clock
from ioc.control.drift import LagBank, Response
from ioc.links.devices.sensors import Quantity
from ioc.links.memory import Memory
from ioc.links.signals import Quality, Signal, Signals

TEMPERATURE, HUMIDITY, FIBRE = "temp_degc", "humidity_percent", "fibre_ps"
LABELS = {TEMPERATURE: "Temp", HUMIDITY: "Hum", FIBRE: "Fibre"}
RECENT_S = 160.0  # a reading that is back at the mean over this long has not jumped


class Scheme(Enum):
    """The feed-forward of a method."""

    NONE = auto()
    PLAIN = auto()  # one coefficient on the main thermometer, with no lag
    FULL = auto()


@dataclass(frozen=True)
class Source:
    """A signal, by the name that models know it by. With no `quantity` it is a delay in ps."""

    name: str
    signal: Signal[float]
    quantity: Quantity | None = None

    @property
    def macros(self) -> dict[str, str]:
        """For db/feedforward_input.template."""
        unit = self.quantity.unit if self.quantity else "ps"
        return {"INPUT": self.name, "LABEL": LABELS.get(self.name, self.name), "UNIT": unit}


class Input:
    """No room's air jumps, so a reading that jumps and stays is the same air on another scale."""

    def __init__(self, source: Source, signals: Signals, clock: Clock, memory: Memory) -> None:
        self.name, self.signal, self._quantity = source.name, source.signal, source.quantity
        self._clock, self._memory = clock, memory
        self.bank = LagBank()
        self._last: float | None = None
        self._jumped = False  # it has read the impossible since then
        self._read_s = self._lagged_s = 0.0
        self._coefficient: Signal[float] = signals.value("coefficient")
        self._lag: Signal[float] = signals.value("lag_s")
        self._outside = signals.value("outside", False)

    def follow(self) -> bool:
        """Take the signal's latest reading. True if that is on a new scale."""
        if not self.signal.good:
            if self.signal.quality is Quality.OUT_OF_RANGE and not self._jumped:
                self._jumped = True
                self._memory.changed()
            return False
        now_s, value = self._clock.now(), self.signal.value
        if rescaled := self._has_jumped(value, now_s - self._read_s):
            self.bank = LagBank()
        self.bank.update(value, now_s - self._lagged_s)
        self._last, self._jumped = value, False
        self._read_s = self._lagged_s = now_s
        return rescaled

    def check_range(self, response: Response | None) -> None:
        """Once outside, it must come all the way back, so that noise makes no storm of alarms."""
        if response is None or response.low is None or response.high is None:
            self._outside.update(False)
        elif not self.signal.good:
            self._outside.invalidate(Quality.NOT_MEASURED)
        elif self._outside.value:
            self._outside.update(not response.low <= self.signal.value <= response.high)
        else:
            self._outside.update(not response.covers(self.signal.value))

    def show(self, responses: Mapping[str, Response] | None) -> None:
        if response := responses and responses.get(self.name):
            self._coefficient.update(response.coefficient)
            self._lag.update(response.lag_s)
            return
        self._lag.invalidate(Quality.UNDEFINED)
        if responses:
            self._coefficient.update(0.0)
        else:
            self._coefficient.invalidate(Quality.UNDEFINED)

    def save(self) -> dict[str, Any]:
        return {
            "lagged": dict(self.bank.outputs),
            "last": self._last,
            "jumped": self._jumped,
            "when": self._memory.stamp(self._read_s),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.bank = LagBank(saved["lagged"].items())
        if saved["last"] is not None:
            self._last, self._jumped = float(saved["last"]), bool(saved["jumped"])
            self._read_s = self._lagged_s = self._memory.recall(saved["when"])
            read_s, unix_s = saved["when"]
            if read_s > self._clock.now():
                # `recall` errs early, which would settle a lag of hours at every restart.
                self._lagged_s = self._clock.now() - max(0.0, time.time() - unix_s)

    def _has_jumped(self, value: float, elapsed_s: float) -> bool:
        if self._quantity is None or self._last is None or not self.bank.outputs:
            return False
        change = min(abs(value - self._last), abs(value - self.bank.at(RECENT_S)))
        return change > self._quantity.reach(0.0 if self._jumped else elapsed_s)
