"""The signals of db/star_branch.template that only show what a branch knows."""

import math
from collections.abc import Sequence

from ioc.links.signals import Quality, Signal, Signals
from ioc.links.star.track import Track
from ioc.links.states import State, Unusable, Verdict
from ioc.links.supervision.status import REASON_LENGTH


class BranchDisplay:
    def __init__(self, signals: Signals, track: Track) -> None:
        self._track = track
        self._shown_s = -math.inf
        self._verdict = Verdict(State.CONNECTING, "Starting")
        self._state = signals.value("state", self._verdict.state)
        self._reason = signals.value("reason", self._verdict.reason)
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
            self.error.invalidate(_quality(trouble))
        else:
            self.error.set(error_ps)
        if not (track.enabled and track.current):
            measured = (self.delay, self.fibre, self.phase, self.level, self._drift, self._margin)
            for signal in (*measured, self._ladder):
                signal.invalidate(_quality(trouble))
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

    def show_state(
        self, verdict: Verdict, correction_ps: float | None, dds_trouble: Unusable | None
    ) -> None:
        _show(self.correction, correction_ps, _quality(dds_trouble))
        if verdict is not self._verdict:
            self._verdict = verdict
            self._whole.set(verdict)
            self._reason.update(verdict.reason[:REASON_LENGTH])
            self._state.update(verdict.state)


def _quality(trouble: Unusable | None) -> Quality:
    return trouble.quality if trouble else Quality.NOT_MEASURED


def _show(signal: Signal[float], value: float | None, otherwise: Quality) -> None:
    signal.invalidate(otherwise) if value is None else signal.update(value)
