"""Tells a detector without signal from a perfect lock: both read zero.

A nudge of the return line shows at the detector, and never reaches the far end.
"""

import math

from drivers.clock import Clock
from ioc.links.delayline.board import Board
from ioc.links.delayline.line import Line
from ioc.links.delayline.settings import FOLD_DEG
from ioc.links.signals import Quality, Signal
from ioc.links.states import Unusable

LEAST_NUDGE_PS = 0.5
NUDGE_IN_NOISES = 12
LEAST_RESPONSE = 0.3
TRIES = 2


class ResponseCheck:
    def __init__(self, board: Board, clock: Clock, period_s: float, shown: Signal[float]) -> None:
        self._board, self._clock, self._period_s, self._shown = board, clock, period_s, shown
        self._nudge_ps = max(LEAST_NUDGE_PS, NUDGE_IN_NOISES * board.noise_ps)
        self._due_s = -math.inf
        self._dead_deg: float | None = None

    def hasten(self) -> None:
        self._due_s = -math.inf

    def forget(self) -> None:
        self._dead_deg = None

    def screen(self, reading_deg: float) -> None:
        """After a failed check nothing moves, so only a change of reading shows a signal again."""
        if self._dead_deg is not None:
            change_ps = abs(reading_deg - self._dead_deg) * self._board.ps_per_deg
            if change_ps < self._nudge_ps / 2:
                raise _no_response()

    async def check(self, back: Line, reading_deg: float) -> None:
        """If it is time, nudge the line and put it back. `reading_deg` is from just before."""
        if not self._period_s or self._clock.now() < self._due_s:
            return
        if self._nudge_ps > back.curve.reach_ps or abs(reading_deg) > FOLD_DEG:
            return
        fine, curve, detector = back.fine, back.measured, self._board.detector
        start_ps = fine.position
        before_ps = curve.delay_ps(start_ps)
        nudged_ps = before_ps + math.copysign(self._nudge_ps, curve.middle_ps - before_ps)
        for _ in range(TRIES):
            moved_ps = curve.delay_ps(await fine.move(curve.setting_ps(nudged_ps))) - before_ps
            try:
                nudged_deg = await detector.read()
            except Unusable:
                await fine.move(start_ps)
                raise
            await fine.move(start_ps)
            if abs(moved_ps) < self._nudge_ps / 2:  # the line's step is too large for a nudge
                return
            response = abs((nudged_deg - reading_deg) * self._board.ps_per_deg / moved_ps)
            self._shown.set(response)
            if response > LEAST_RESPONSE:
                self._dead_deg, self._due_s = None, self._clock.now() + self._period_s
                return
            if nudged_deg == reading_deg:  # frozen rather than dead: its watch sees to that
                detector.watch.expect(math.inf)
                return
            reading_deg = await detector.read()
        self._dead_deg = reading_deg
        raise _no_response()


def _no_response() -> Unusable:
    return Unusable(
        "detector: no response",
        "detector: the reading did not follow the return line, so a signal is missing",
        Quality.NO_SIGNAL,
    )
