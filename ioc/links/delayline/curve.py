"""The true delay of a fine control against its setting."""

from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise


class Curve:
    """Straight between its points. The delay may rise or fall with the setting."""

    def __init__(self, settings_ps: Sequence[float], delays_ps: Sequence[float]) -> None:
        by_setting = sorted(zip(map(float, settings_ps), map(float, delays_ps), strict=True))
        self.settings_ps = [setting_ps for setting_ps, _ in by_setting]
        self.delays_ps = [delay_ps for _, delay_ps in by_setting]
        sign = 1 if self.delays_ps[-1] > self.delays_ps[0] else -1
        self._inverse = self.delays_ps[::sign], self.settings_ps[::sign]
        if len(by_setting) < 2 or not all(a < b for a, b in pairwise(self._inverse[0])):
            raise ValueError("a fine delay's curve is not monotonic")
        least_ps, most_ps = self._inverse[0][0], self._inverse[0][-1]
        self.middle_ps, self.reach_ps = (least_ps + most_ps) / 2, (most_ps - least_ps) / 2
        self.gain = sign * 2 * self.reach_ps / (self.settings_ps[-1] - self.settings_ps[0])
        points = pairwise(zip(self.settings_ps, self.delays_ps, strict=True))
        self.steepest = max(abs((b[1] - a[1]) / (b[0] - a[0])) for a, b in points)

    @classmethod
    def nominal(cls, low_ps: float, high_ps: float, sign: float = 1.0) -> "Curve":
        reach_ps = sign * (high_ps - low_ps) / 2
        return cls((low_ps, high_ps), (-reach_ps, reach_ps))

    def delay_ps(self, setting_ps: float) -> float:
        return _interpolate(setting_ps, self.settings_ps, self.delays_ps)

    def slope(self, setting_ps: float) -> float:
        at = min(max(bisect(self.settings_ps, setting_ps), 1), len(self.settings_ps) - 1)
        change_ps = self.delays_ps[at] - self.delays_ps[at - 1]
        return change_ps / (self.settings_ps[at] - self.settings_ps[at - 1])

    def setting_ps(self, delay_ps: float) -> float:
        return _interpolate(delay_ps, *self._inverse)


def _interpolate(x: float, xs: list[float], ys: list[float]) -> float:
    after = bisect(xs, x)
    if after in (0, len(xs)):
        return ys[-1 if after else 0]
    share = (x - xs[after - 1]) / (xs[after] - xs[after - 1])
    return ys[after - 1] + share * (ys[after] - ys[after - 1])
