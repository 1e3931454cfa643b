"""How far the cable has taken the tap from its balance, and what that has done to the output.

A drift of x turns the two waves against each other by 2x. Their sum shrinks as cos x, and any
inequality between them, which the cable's changing loss brings, shows in its phase as tan x.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ioc.control.phase import ps_per_deg, unwrap_deg, wrap_deg
from ioc.links.signals import Signal, Signals

COLLAPSED_DEG = 30.0  # of drift: the sum is then 1.2 dB down
COLLAPSED_DB = 2.0
WORST_LEAK = 0.25  # assumed, at that drift: five times the simulated cable's
HYSTERESIS = 0.95
WORST_INEQUALITY = 0.1  # assumed: 1.7 dB


@dataclass(frozen=True)
class Waves:
    """At the tap, against the forward wave."""

    sum_deg: float
    reflected_deg: float
    sum_db: float  # against the short, if its meter gives a level


class Balance:
    def __init__(self, signals: Signals, frequency_hz: float) -> None:
        self._ps_per_deg = ps_per_deg(frequency_hz)
        self.line_ps: float | None = None
        """The cable's delay when the tap was balanced."""
        self.waves: Waves | None = None
        """As they were then. None if the tap has been set some other way since."""
        self.collapsed = False
        self._drift: Signal[float] = signals.reading("balance_drift_deg")

    def drift_ps(self, line_ps: float) -> float:
        return 0.0 if self.line_ps is None else line_ps - self.line_ps

    def leak(self, line_ps: float) -> float:
        """The most of a further drift that the sum may let through."""
        return WORST_LEAK * abs(self.drift_ps(line_ps)) / (COLLAPSED_DEG * self._ps_per_deg)

    def collapses(self, line_ps: float, sum_db: float | None) -> bool:
        share = HYSTERESIS if self.collapsed else 1.0
        if abs(self.drift_ps(line_ps)) > share * COLLAPSED_DEG * self._ps_per_deg:
            return True
        waves = self.waves
        return bool(waves and sum_db is not None and waves.sum_db - sum_db > share * COLLAPSED_DB)

    def judge(self, line_ps: float, sum_db: float | None) -> None:
        self.collapsed = self.collapses(line_ps, sum_db)
        self._drift.set(self.drift_ps(line_ps) / self._ps_per_deg)

    def error_deg(self, now: Waves, line_ps: float) -> float:
        """By how much the output has become later than the short, since the tap was balanced.

        The reflected wave alone gives the cable's true drift, which a perfect sum would follow.
        """
        if (then := self.waves) is None:
            return 0.0
        rough_deg = self.drift_ps(line_ps) / self._ps_per_deg
        drift_deg = unwrap_deg(now.reflected_deg - then.reflected_deg, 2 * rough_deg) / 2
        error_deg = wrap_deg(now.sum_deg - then.sum_deg - drift_deg)
        if self.collapses(line_ps, now.sum_db):
            return error_deg
        # More than this is the drift of tap_meter itself, which must not reach the output.
        most_deg = math.degrees(WORST_INEQUALITY * abs(math.tan(math.radians(rough_deg))))
        return min(max(error_deg, -most_deg), most_deg)

    def save(self) -> dict[str, Any]:
        return {"line_ps": self.line_ps, "waves": self.waves and asdict(self.waves)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.line_ps = float(saved["line_ps"])
        if waves := saved.get("waves"):
            self.waves = Waves(**{key: float(value) for key, value in waves.items()})
