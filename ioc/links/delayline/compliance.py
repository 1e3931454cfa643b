"""Judges the tolerance from a monitor whose noise is a good part of it."""

import math

from drivers.clock import Clock

JUMP_IN_NOISES = 5  # a larger change is no noise, and counts at once
AVERAGED_READINGS = 10


class Compliance:
    def __init__(self, clock: Clock, noise_ps: float, sensor_period_s: float) -> None:
        self._clock, self._noise_ps = clock, noise_ps
        self._lag_s = AVERAGED_READINGS * sensor_period_s
        self._mean_ps, self._judged_s = math.inf, 0.0
        self._met = True

    def judge(self, deviation_ps: float, tolerance_ps: float) -> bool:
        now_s = self._clock.now()
        if abs(deviation_ps - self._mean_ps) >= JUMP_IN_NOISES * self._noise_ps:
            self._mean_ps = deviation_ps
        else:
            share = -math.expm1((self._judged_s - now_s) / self._lag_s)
            self._mean_ps += share * (deviation_ps - self._mean_ps)
        self._judged_s = now_s
        hysteresis_ps = 0.0 if self._met else min(self._noise_ps, tolerance_ps / 2)
        self._met = abs(self._mean_ps) <= tolerance_ps - hysteresis_ps
        return self._met
