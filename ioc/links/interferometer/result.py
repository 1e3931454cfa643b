"""What a calibration finds, and how that is shown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ioc.links.signals import Signal, Signals

LARGEST_ESTIMATE = 1e4  # a smaller slope than this stands for is all noise


@dataclass(frozen=True)
class Point:
    """One adjustment of the tap, and how good it measured."""

    settings: dict[str, float]  # by role
    slope: float  # of the output against the line, by the dither
    null_dbc: float
    forward_db: float
    reflected_db: float

    @property
    def suppression_estimate(self) -> float:
        return 1 / max(abs(self.slope), 1 / LARGEST_ESTIMATE)

    @classmethod
    def restore(cls, saved: Mapping[str, Any]) -> "Point":
        settings = {name: float(value) for name, value in saved["settings"].items()}
        keys = ("slope", "null_dbc", "forward_db", "reflected_db")
        return cls(settings, *(float(saved[key]) for key in keys))


@dataclass(frozen=True)
class Result:
    chosen: Point
    tried: tuple[Point, ...]
    pll_gain: float  # true degrees for each set degree, as are the next two
    line_gain: float
    balance_gain: float
    operations: int

    @classmethod
    def restore(cls, saved: Mapping[str, Any]) -> "Result":
        if not (pll_gain := float(saved["pll_gain"])):
            raise ValueError("the PLL's gain is zero")
        return cls(
            Point.restore(saved["chosen"]),
            tuple(Point.restore(point) for point in saved["tried"]),
            pll_gain,
            float(saved["line_gain"]),
            float(saved["balance_gain"]),
            int(saved["operations"]),
        )


FIGURES: dict[str, Callable[[Result], float]] = {
    "suppression_estimate": lambda result: result.chosen.suppression_estimate,
    "null_dbc": lambda result: result.chosen.null_dbc,
    "forward_level_db": lambda result: result.chosen.forward_db,
    "reflected_level_db": lambda result: result.chosen.reflected_db,
    "cal_line_deg": lambda result: result.chosen.settings["line_shifter"],
    "cal_pll_gain": lambda result: result.pll_gain,
    "cal_line_gain": lambda result: result.line_gain,
    "cal_balance_gain": lambda result: result.balance_gain,
    "cal_operations": lambda result: result.operations,
}
CURVES: dict[str, Callable[[Point], float]] = {
    "scan_line_deg": lambda point: point.settings["line_shifter"],
    "scan_balance_db": lambda point: point.settings["balance_attenuator"],
    "scan_slope": lambda point: point.slope,
    "scan_suppression_estimate": lambda point: point.suppression_estimate,
    "scan_null_dbc": lambda point: point.null_dbc,
}


class ResultDisplay:
    def __init__(self, signals: Signals) -> None:
        self._figures: dict[str, Signal[float]] = {name: signals.value(name) for name in FIGURES}
        self._curves: dict[str, Signal[Sequence[float]]] = {
            name: signals.value(name) for name in CURVES
        }

    def show(self, result: Result) -> None:
        for name, figure in FIGURES.items():
            self._figures[name].set(figure(result))
        for name, curve in CURVES.items():
            self._curves[name].set(tuple(curve(point) for point in result.tried))
