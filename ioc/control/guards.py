"""Judges of a stream of readings: is it locked, is it possible, how noisy is it, has it frozen?"""

import math
from dataclasses import dataclass

from ioc.control.pi import towards

LOCK_READINGS = 3
FALSE_FREEZE_CHANCE = 1e-12
MIN_FREEZE_READINGS = 5
FIRST_NOISE_READINGS = 8
NOISE_READINGS = 100  # that the estimate of the noise remembers
CALM_READINGS = 10  # in a row within a quarter of it, which is no chance: the estimate is halved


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
class RateBound:
    """Believes a quantity only while it changes as fast as it physically can, or more slowly.

    After a jump it is believed again once it is back, or has kept within `rate` for `wait_s`.
    """

    rate: float  # a second
    wait_s: float
    since_s: float | None = None
    """When it jumped, for as long as it is not believed."""
    _last: float = math.nan  # that was believed
    _follower: float = math.nan  # goes after it, at no more than `rate`
    _read_s: float = 0.0
    _resting: tuple[float, float] = (0.0, 0.0)  # since when, and where

    def accept(
        self, value: float, now_s: float, jump: float, *, noise: float = 0.0, slack: float = 0.0
    ) -> bool:
        """It may be `jump` ahead of its rate, and `slack` of its change is explained."""
        reach, self._read_s = self.rate * (now_s - self._read_s) + slack, now_s
        near = abs(value - self._last) <= jump + slack
        if self.since_s is None:
            if math.isnan(self._last):
                self._follower, near = value, True
            self._follower = towards(self._follower, value, reach)
            if near and abs(value - self._follower) <= jump:
                self._last = value
                return True
            self.since_s, self._last, self._resting = now_s, self._follower, (now_s, value)
            return False
        rested_s, rest = self._resting
        if not near:
            if abs(value - rest) > self.rate * max(now_s - rested_s, self.wait_s) + noise:
                self._resting = now_s, value
                return False
            if now_s - rested_s < self.wait_s:
                return False
        self.since_s, self._last, self._follower = None, value, value
        return True


class NoiseMeter:
    """The rms noise of readings, from second differences, which a drift does not enter."""

    def __init__(self, least: float, *, stated: bool = False) -> None:
        self._least = self.rms = least
        self._variance = least**2
        self._before: tuple[float, ...] = ()
        self._count = FIRST_NOISE_READINGS if stated else 0
        self._calm = 0

    @property
    def measured(self) -> bool:
        return self._count >= FIRST_NOISE_READINGS

    def interrupt(self) -> None:
        self._before = ()

    def add(self, value: float) -> None:
        if len(before := self._before) == 2:
            square = (value - 2 * before[1] + before[0]) ** 2 / 6
            if self.measured:  # a small step is no noise, yet the estimate must be able to grow
                square = min(square, 25 * self.rms**2)
            self._count = min(self._count + 1, NOISE_READINGS)
            self._variance += (square - self._variance) / self._count
            self._calm = self._calm + 1 if square < self._variance / 16 else 0
            if self._calm == CALM_READINGS:
                self._calm, self._variance = 0, self._variance / 4
            self.rms = max(self._least, math.sqrt(self._variance))
        self._before = (*before[-1:], value)


class FreezeWatch:
    """A reading is frozen once it has repeated more often than its stated noise allows."""

    def __init__(self, noise: float, step: float) -> None:
        self._most_repeats = _most_repeats(noise, step)
        self.restart()

    def restart(self) -> None:
        self._last: object = None
        self._repeats = 0

    def frozen(self, reading: object) -> bool:
        self._repeats = self._repeats + 1 if reading == self._last else 0
        self._last = reading
        return self._repeats >= self._most_repeats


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
