"""What is known of one branch's delay, and what it will be until the next visit."""

import math
from collections.abc import Sequence
from typing import Protocol

from drivers.roles import PhaseReading
from ioc.links.states import Unusable

ALPHA, BETA = 0.7, 0.35  # of the alpha-beta filter: it settles in about four visits
HORIZON = 2.0  # intervals between visits: no drift is extrapolated for longer


class End(Protocol):
    """What a branch's far end has to say of a delay."""

    def subtracts(self, delay_ps: float) -> bool:
        """Whether its words already take off about so much."""

    async def vouches(self, delay_ps: float) -> bool:
        """Whether it has a monitor, which agrees."""

    async def allows(self, delay_ps: float) -> bool:
        """Whether no monitor disagrees. One that goes on disagreeing raises `Doubt`."""


class Track:
    """Delays are one way, at the clocks' wavelength. The survey writes this; the loop reads it."""

    reading: PhaseReading
    """The latest at the top tone, once `current`."""
    end: End

    def __init__(self, name: str, *, predicts: bool, jump_ps: float) -> None:
        self.name = name
        self.enabled = True
        self.current = False  # measured, and not interrupted since
        self.trouble: Unusable | None = None
        self.measured_ps, self.measured_s = math.nan, -math.inf
        self.drift_ps_per_s = 0.0
        self.ladder_s = -math.inf
        self.ladder_deg: Sequence[float] = ()
        self.margin_deg = 0.0
        self.slips = 0
        self.origin_ps: float | None = None
        """The delay that was subtracted when its end was first aligned."""
        self.doubted_s = math.inf
        """When it first gave a delay that was not believed, if it still does."""
        self.overdue_s = math.inf
        """When its next measurement is so late that the last no longer shows it to be locked."""
        self.forgiven = False
        """An operator has vouched for its next delay."""
        self._predicts, self._jump_ps = predicts, jump_ps
        self._estimate_ps = math.nan  # agrees with nothing
        self._horizon_s = 0.0
        self._last_jump_ps = 0.0

    @property
    def wants_ladder(self) -> bool:
        return self.ladder_s == -math.inf

    @property
    def doubted(self) -> bool:
        return self.doubted_s < math.inf

    def doubt(self, now_s: float) -> None:
        self.doubted_s = min(self.doubted_s, now_s)

    def recall(self, delay_ps: float, measured_s: float) -> None:
        self.measured_ps = self._estimate_ps = delay_ps
        self.measured_s = measured_s

    def ask_for_ladder(self) -> None:
        self.ladder_s = -math.inf

    def interrupt(self, trouble: Unusable | None = None) -> None:
        """After a gap the top tone may be in any cycle. The old delay can confirm a new one."""
        self.current, self.trouble, self.drift_ps_per_s = False, trouble, 0.0
        self.ask_for_ladder()

    def predict_ps(self, now_s: float) -> float:
        ahead_s = min(now_s - self.measured_s, self._horizon_s)
        return self._estimate_ps + self.drift_ps_per_s * ahead_s

    def accept(self, delay_ps: float, reading: PhaseReading, now_s: float) -> None:
        surprise_ps, interval_s = delay_ps - self.predict_ps(now_s), now_s - self.measured_s
        jump_ps, self._estimate_ps = 0.0, delay_ps
        if self._predicts and self.current and interval_s > 0:
            self._horizon_s = HORIZON * interval_s
            if abs(surprise_ps) <= self._jump_ps:
                self._estimate_ps -= (1 - ALPHA) * surprise_ps
                self.drift_ps_per_s += BETA * surprise_ps / interval_s
            else:
                # A step says nothing of the drift, and would ring. Two like ones are a fast ramp.
                jump_ps = surprise_ps
                if 0.5 < self._last_jump_ps / jump_ps < 2:
                    self.drift_ps_per_s += jump_ps / interval_s
                    jump_ps = 0.0
                elif self.drift_ps_per_s * jump_ps < 0:  # a ramp may have ended
                    self.drift_ps_per_s = 0.0
        self._last_jump_ps = jump_ps
        self.measured_ps, self.measured_s, self.reading = delay_ps, now_s, reading
        self.current, self.trouble = True, None
        self.doubted_s, self.forgiven = math.inf, False
