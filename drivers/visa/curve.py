"""Conversion between an instrument's values and a role's."""

from bisect import bisect
from collections.abc import Sequence
from itertools import pairwise

from drivers.visa.settings import RoleSettings


class _Polyline:
    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        points = sorted(points)
        self.pieces = [(x0, y0, (y1 - y0) / (x1 - x0)) for (x0, y0), (x1, y1) in pairwise(points)]
        self._bends = [x for x, _ in points[1:-1]]

    def at(self, x: float) -> float:
        x0, y0, slope = self.pieces[bisect(self._bends, x)]
        return y0 + (x - x0) * slope


class Curve:
    """Straight lines through a role's calibration points, continued past both ends."""

    def __init__(self, settings: RoleSettings) -> None:
        offset, scale = settings.offset, settings.scale or 1.0
        points = settings.calibration or [(0.0, offset), (1.0, offset + scale)]
        forward, values = _Polyline(points), [value for _, value in points]
        self.value = forward.at
        self.raw = _Polyline([(value, raw) for raw, value in points]).at
        self.span = (min(values), max(values)) if settings.calibration else None
        """The role's values that the calibration covers."""
        self.steepest = max(abs(slope) for _, _, slope in forward.pieces)
