"""The signals of db/star_branch.template that only show what a branch knows, and its log."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from ioc.links.signals import Quality, Signal, Signals
from ioc.links.star.track import Track
from ioc.links.states import State, Unusable, Verdict
from ioc.links.supervision.status import LEVELS, REASON_LENGTH

log = logging.getLogger("phaseref.links")


class BranchDisplay:
    def __init__(self, title: str, signals: Signals, track: Track) -> None:
        self._title, self._track = title, track
        self._logged: tuple[State, str] | None = None  # until a hold of its own is over
        self._shown_s = -math.inf
        self.link_blind = False
        """The link then gives all its readings a quality in every cycle, which must stand."""
        self._verdict = Verdict(State.CONNECTING, "Starting")
        self._state = signals.value("state", self._verdict.state)
        self._reason = signals.value("reason", self._verdict.reason)
        self._detail = signals.value("reason_detail", self._verdict.reason)
        self._shared = signals.value("shares_state", True)
        self._whole = signals.value("verdict", self._verdict)  # for the history
        self._slips = signals.value("cycle_slips", 0)
        self.realignments = signals.value("realignments", 0)
        self.correction: Signal[float] = signals.value("correction_ps")
        self.error: Signal[float] = signals.reading("error_ps")
        self.delay: Signal[float] = signals.reading("delay_ns")
        self.fibre: Signal[float] = signals.reading("fibre_ps")
        self.phase: Signal[float] = signals.reading("phase_deg")
        self.level: Signal[float] = signals.reading("level_db")
        self._drift: Signal[float] = signals.reading("drift_ps_per_s")
        self._margin: Signal[float] = signals.reading("ladder_margin_deg")
        self._ladder: Signal[Sequence[float]] = signals.reading("ladder_phases_deg")

    def show_measurement(
        self, error_ps: float | None, trouble: Unusable | None, origin_ps: float | None
    ) -> None:
        track = self._track
        if error_ps is None:
            self._invalidate(self.error, trouble)
        else:
            self.error.set(error_ps)
        if not (track.enabled and track.current):
            measured = (self.delay, self.fibre, self.phase, self.level, self._drift, self._margin)
            for signal in (*measured, self._ladder):
                self._invalidate(signal, trouble)
        elif track.measured_s != self._shown_s or not self.delay.good:
            self._shown_s = track.measured_s
            self.delay.set(track.measured_ps / 1000)
            self.phase.set(track.reading.phase_deg)
            _show(self.level, track.reading.level_db, Quality.UNDEFINED)
            since_ps = None if origin_ps is None else track.measured_ps - origin_ps
            _show(self.fibre, since_ps, Quality.UNDEFINED)
            self._drift.update(track.drift_ps_per_s)
            self._margin.update(track.margin_deg)
            self._ladder.update(track.ladder_deg)
            self._slips.update(track.slips)

    def show_correction(self, correction_ps: float | None, dds_trouble: Unusable | None) -> None:
        _show(self.correction, correction_ps, _quality(dds_trouble))

    def show_state(self, verdict: Verdict, *, shared: bool) -> None:
        """A `shared` verdict is the whole link's, which logs it and raises its alarm just once."""
        self._shared.update(shared)
        if verdict == self._verdict:
            return
        self._verdict = state, reason, detail, _ = verdict
        self._whole.set(verdict)
        self._reason.update(reason[:REASON_LENGTH])
        self._detail.update(detail or reason)
        self._state.update(state)
        if shared and state is not State.MONITORING:
            return
        if (self._logged or state is State.HOLDING) and self._logged != (state, reason):
            self._logged = (state, reason) if state in (State.HOLDING, State.ACQUIRING) else None
            why = f": {detail or reason}" if reason else ""
            log.log(LEVELS.get(state, logging.INFO), "%s is %s%s", self._title, state, why)

    def _invalidate(self, signal: Signal[Any], trouble: Unusable | None) -> None:
        if signal.good or not self.link_blind:
            signal.invalidate(_quality(trouble))


def _quality(trouble: Unusable | None) -> Quality:
    return trouble.quality if trouble else Quality.NOT_MEASURED


def _show(signal: Signal[float], value: float | None, otherwise: Quality) -> None:
    signal.invalidate(otherwise) if value is None else signal.update(value)
