"""Judges of a stream of readings: is it locked, has it jumped, has it frozen?"""

import math
from dataclasses import dataclass
from enum import Enum, auto

LOCK_READINGS = 3
FALSE_FREEZE_CHANCE = 1e-12
MIN_FREEZE_READINGS = 5
MIN_CONFIRM_S = 1.0


@dataclass
class LockDetector:
    """Locks after `dwell_s` within `threshold`, and unlocks when beyond twice that for a while."""

    threshold: float
    dwell_s: float
    locked: bool = False
    _contrary: int = 0  # successive readings that speak against the present verdict
    _since_s: float = 0.0

    def restart(self) -> None:
        self.locked, self._contrary = False, 0

    def update(self, error: float, now_s: float) -> bool:
        contrary = abs(error) > 2 * self.threshold if self.locked else abs(error) <= self.threshold
        if not contrary:
            self._contrary = 0
            return self.locked
        if not self._contrary:
            self._since_s = now_s
        self._contrary += 1
        if self._contrary >= LOCK_READINGS and (
            self.locked or now_s - self._since_s >= self.dwell_s
        ):
            self.locked, self._contrary = not self.locked, 0
        return self.locked


@dataclass
class JumpGuard:
    """Believes a jump only when the next reading bears it out, as a step or as a ramp."""

    threshold: float
    rejected: int = 0  # in a row
    _last: float | None = None
    _suspect: float = 0.0

    def restart(self) -> None:
        self._last, self.rejected = None, 0

    def accept(self, value: float) -> bool:
        last, suspect = self._last, self._suspect
        if last is None or abs(value - last) <= self.threshold:
            believed = True
        elif self.rejected:
            ramp = suspect + (suspect - last) / self.rejected
            believed = min(abs(value - suspect), abs(value - ramp)) <= self.threshold
        else:
            believed = False
        if believed:
            self._last, self.rejected = value, 0
        else:
            self._suspect = value
            self.rejected += 1
        return believed


class Liveness(Enum):
    LIVE = auto()
    DOUBTFUL = auto()  # do not act on it, but it is too early to blame the instrument
    FROZEN = auto()


class FreezeWatch:
    """Tells a frozen instrument from a quiet one.

    A reading that repeats is frozen if the stated noise makes so many repeats impossible, or if it
    ignores a move. A loop that tracks a steady drift also moves without changing its reading, so an
    ignored move first only stops the loop: a live reading then shows the drift.
    """

    def __init__(self, noise: float, step: float, resolvable: float) -> None:
        self._resolvable = max(resolvable, 4 * (noise + step))
        self._most_repeats = _most_repeats(noise, step)
        self.restart()

    def restart(self) -> None:
        self._last: object = None
        self._repeats = 0
        self._expected = 0.0
        self._changed_s = 0.0
        self._verdict_s: float | None = None

    def expect(self, change: float) -> None:
        """An actuator has moved by what should change the reading by this much."""
        self._expected += change

    def judge(self, reading: object, now_s: float) -> Liveness:
        if reading != self._last:
            self._last, self._changed_s = reading, now_s
            self._repeats, self._expected, self._verdict_s = 0, 0.0, None
            return Liveness.LIVE
        self._repeats += 1
        if self._repeats >= self._most_repeats:
            return Liveness.FROZEN
        if abs(self._expected) <= self._resolvable:
            return Liveness.LIVE
        if self._verdict_s is None:
            self._verdict_s = now_s + max(MIN_CONFIRM_S, now_s - self._changed_s)
        return Liveness.FROZEN if now_s >= self._verdict_s else Liveness.DOUBTFUL


def _most_repeats(noise: float, step: float) -> float:
    if noise <= 0:
        return math.inf
    # The chance of a repeat is greatest in the middle of a step. Data sheets overstate noise, so
    # only half of it is counted on.
    chance = math.erf(step / (math.sqrt(2) * noise))
    if chance > 0.99:
        return math.inf
    needed = math.log(FALSE_FREEZE_CHANCE) / math.log(chance) if chance else 0
    return max(MIN_FREEZE_READINGS, needed)
