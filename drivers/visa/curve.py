"""Conversion between an instrument's values and a role's."""

from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise

from drivers.visa.settings import RoleSettings

Points = Sequence[tuple[float, float]]


def _along(points: Points, x: float) -> float:
    index = bisect(points, (x,), 1, len(points) - 1)
    (x0, y0), (x1, y1) = points[index - 1], points[index]
    return y0 + (x - x0) * (y1 - y0) / (x1 - x0)


class Curve:
    """Straight lines through a role's calibration points, continued past both ends."""

    def __init__(self, settings: RoleSettings) -> None:
        offset, scale = settings.offset, settings.scale or 1.0
        self._points = sorted(settings.calibration or [(0.0, offset), (1.0, offset + scale)])
        self._inverse = sorted((value, raw) for raw, value in self._points)
        self.span = (self._inverse[0][0], self._inverse[-1][0]) if settings.calibration else None
        """The role's values that the calibration covers."""
        self.steepest = max(
            abs((y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(self._points)
        )

    def value(self, raw: float) -> float:
        return _along(self._points, raw)

    def raw(self, value: float) -> float:
        return _along(self._inverse, value)
