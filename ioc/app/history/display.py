"""The signals of db/history.template, history_status.template and refusal.template."""

import logging
from collections.abc import Callable
from enum import StrEnum
from typing import Any

import numpy as np

from ioc.app.history.post_mortem import Column, PostMortem
from ioc.links.signals import COUNTER_WRAP, Refused, Signal, Signals, Work
from ioc.links.states import State

log = logging.getLogger("phaseref.history")

COUNTS = ("trips", "slips", "calibrations", "overruns")
HOURS = ("locked_h", "served_h")
MOST_POINTS = 2000  # the waveforms' NELM, which fits the 16 kB that an old client takes
WAVEFORMS = ("times_s", "errors_ps", "corrections_ps", "phases_deg", "locked")


class Keeping(StrEnum):
    OK = "Ok"
    WRITE_FAILED = "Write failed"
    DAMAGED = "Damaged"
    NEWER_FORMAT = "Newer format"


class HistoryStatus:
    def __init__(self, signals: Signals) -> None:
        self.last_refusal = signals.value("last_refusal", "")
        self._status = signals.value("history_status", Keeping.OK)
        self._message = signals.value("history_message", "")
        self._lost = signals.value("history_lost", 0)
        self._troubles: dict[str, tuple[Keeping, str]] = {}
        signals.command("history_acknowledge", lambda: self.mended("damage"))

    def failed(self, what: str, message: str, status: Keeping = Keeping.WRITE_FAILED) -> None:
        if what not in self._troubles:
            log.error("%s; the loops go on", message)
        self._troubles[what] = status, message
        self._show()

    def damaged(self, message: str) -> None:
        """It stays on show until someone acknowledges it."""
        self.failed("damage", message, Keeping.DAMAGED)

    def mended(self, what: str) -> None:
        if self._troubles.pop(what, None):
            if what != "damage":
                log.info("The %s are being kept again", what)
            self._show()

    def count_lost(self) -> None:
        self._lost.set((self._lost.value + 1) % COUNTER_WRAP)

    def _show(self) -> None:
        troubles = sorted(self._troubles.values(), key=lambda each: each[0] is Keeping.DAMAGED)
        self._message.update("; ".join(message for _, message in troubles))
        self._status.update(troubles[0][0] if troubles else Keeping.OK)


class LinkDisplay:
    def __init__(self, signals: Signals) -> None:
        self.last_refusal = signals.value("last_refusal", "")
        self.last_trip = signals.value("last_trip", "")
        self.totals: dict[str, Signal[float]] = {
            name: signals.value(f"total.{name}") for name in (*COUNTS, *HOURS)
        }
        """Undefined until the history has been read."""
        signals = signals.scope("post_mortem")
        self.on_freeze: Callable[[], Work] = _not_running
        signals.command("freeze", lambda: self.on_freeze())
        self.cause, self.file = signals.value("cause", ""), signals.value("file", "")
        self._waveforms: list[Signal[Any]] = [signals.value(name, ()) for name in WAVEFORMS]

    def show(self, post_mortem: PostMortem) -> None:
        """Of a star, the branch that tripped."""
        times_s, within = post_mortem.times_s, post_mortem.scope
        missing = np.full(times_s.size, np.nan)
        numbers, states = post_mortem.numbers, post_mortem.texts.get(f"{within}state", ())
        curves = [
            numbers.get(f"{within}error_ps", missing),
            numbers.get(f"{within}correction_ps", missing),
            numbers.get(f"{within}phase_deg", missing),
            np.array([state == State.LOCKED for state in states], float) if states else missing,
        ]
        for waveform, curve in zip(self._waveforms, [times_s, *curves], strict=True):
            waveform.set(_thinned(curve))
        self.file.update("")
        self.cause.set(post_mortem.title)


def _not_running() -> Work:
    raise Refused("the link is not running")


def _thinned(curve: Column) -> Column:
    """The least and the greatest of each stretch, so that no spike is lost."""
    if curve.size <= MOST_POINTS:
        return curve
    starts = np.linspace(0, curve.size, MOST_POINTS // 2, endpoint=False).astype(int)
    low, high = np.fmin.reduceat(curve, starts), np.fmax.reduceat(curve, starts)
    falls = curve[starts] > curve[np.append(starts[1:], curve.size) - 1]
    return np.column_stack([np.where(falls, high, low), np.where(falls, low, high)]).ravel()
