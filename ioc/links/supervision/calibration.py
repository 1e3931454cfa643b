"""The record of a link's calibration: whether there is one, what for, and how old."""

import time
from collections.abc import Mapping
from typing import Any

from ioc.links.signals import Refused, Signal, Signals, Work, new_work
from ioc.links.states import CalState


class Calibration:
    def __init__(self, signals: Signals) -> None:
        self.state = signals.value("cal_state", CalState.NONE)
        self.progress = signals.value("cal_progress_percent", 0.0)
        self.message = signals.value("cal_message", "")
        self.duration: Signal[float] = signals.value("cal_duration_s")
        self._age: Signal[float] = signals.value("cal_age_h")
        self._when = signals.value("cal_time", "never")
        self.work: Work | None = None  # asked for, or under way
        self.made_for: dict[str, str] | None = None
        self.stale_because = ""
        self._made_unix_s = 0.0

    @property
    def usable(self) -> bool:
        return self.made_for is not None and not self.stale_because

    def request(self) -> Work:
        """Ask for a calibration, or join the one that is under way."""
        if self.work is None:
            self.work = new_work()
            self.progress.set(0.0)
            self.message.set("Starting")
            self.state.set(CalState.RUNNING)
        return self.work

    def accept(self, made_for: Mapping[str, str]) -> None:
        self.made_for, self.stale_because = dict(made_for), ""
        self._date(time.time())

    def finish(self, failure: str = "") -> None:
        work, self.work = self.work, None
        if failure:
            kept = "; the previous calibration is in use" if self.usable else ""
            self.message.set(failure + kept)
            self.state.set(CalState.FAILED)
        else:
            self.progress.set(100.0)
            self.show_standing()
        if work is not None:
            work.set_exception(Refused(failure)) if failure else work.set_result(None)

    def show_standing(self) -> None:
        """Show the calibration that is at hand, rather than how the last attempt went."""
        if self.work is None:
            missing = CalState.STALE if self.stale_because else CalState.NONE
            self.message.set(self.stale_because)
            self.state.set(CalState.VALID if self.usable else missing)

    def compare(self, present: Mapping[str, str]) -> None:
        """Turn stale if the link is no longer what was calibrated."""
        if self.made_for is None or self.stale_because:
            return
        for key, now in present.items():
            if (then := self.made_for.setdefault(key, now)) != now:
                self.spoil(f"Calibrated with {key} {then}, but now it is {now}")
                return

    def spoil(self, why: str) -> None:
        self.stale_because = why
        self.show_standing()

    def tick(self) -> None:
        if self.made_for is not None:
            self._age.update(round((time.time() - self._made_unix_s) / 3600, 3))

    def save(self) -> dict[str, Any]:
        return {"made_for": self.made_for, "made_unix_s": self._made_unix_s}

    def restore(self, saved: Mapping[str, Any]) -> None:
        if saved["made_for"] is not None:
            self._date(float(saved["made_unix_s"]))
            self.made_for = dict(saved["made_for"])
            self.progress.set(100.0)
            self.show_standing()

    def _date(self, unix_s: float) -> None:
        self._made_unix_s = unix_s
        self._when.set(time.strftime("%Y-%m-%d %H:%M:%S %z", time.localtime(unix_s)))
        self.tick()
