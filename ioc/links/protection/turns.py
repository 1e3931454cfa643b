"""Which turn a phase is in. A meter cannot tell, so it is counted from what was last confirmed."""

import math
from collections.abc import Mapping
from typing import Any

DOUBTFUL = 80 / 360  # of a turn: after a larger change, the turn is a guess
FOLLOWED = 1 / 8  # a larger change from one reading to the next may be no change of the line at all


class Turns:
    """Keeps the line's delay: the part of the far end's that is not the actuators'."""

    def __init__(self, turn_ps: float) -> None:
        self.turn_ps, self.doubtful_ps = turn_ps, DOUBTFUL * turn_ps
        self.restart(0.0)

    def restart(self, line_ps: float, side: int = 1) -> None:
        self.line_ps = self.steady_ps = line_ps
        self.trusted_ps = line_ps
        """As it was when the readings were last confirmed. Only this is saved."""
        self.side = side
        """-1 while a detector that folds is beyond a tip of its triangle."""
        self.lost = False
        """It has been so far from there that it may have come back to another turn."""

    def unfold(self, reading_ps: float, correction_ps: float) -> float:
        """The line's delay by this reading, as near as can be to the last."""
        unfolded_ps = reading_ps if self.side > 0 else self.turn_ps / 2 - reading_ps
        return self.nearest(unfolded_ps - correction_ps, self.line_ps)

    def follow(self, reading_ps: float, correction_ps: float) -> None:
        line_ps = self.unfold(reading_ps, correction_ps)
        if abs(line_ps - self.line_ps) > FOLLOWED * self.turn_ps:
            line_ps = self.nearest(line_ps, self.steady_ps)
        self.line_ps = line_ps

    def forget(self) -> None:
        """The readings since the last confirmation were false, and have counted no turn."""
        self.line_ps = self.steady_ps = self.nearest(self.line_ps, self.trusted_ps)

    def on_side(self, side: int, correction_ps: float) -> float:
        """The line's delay, if the reading has this slope."""
        if side == self.side:
            return self.line_ps
        return self.nearest(self.turn_ps / 2 - self.line_ps - 2 * correction_ps, self.trusted_ps)

    def in_doubt(self, line_ps: float) -> bool:
        return self.lost or abs(line_ps - self.trusted_ps) > self.doubtful_ps

    def choices(self, line_ps: float) -> list[float]:
        """The turns that it may be in, the likeliest first."""
        nearest_ps = self.nearest(line_ps, self.trusted_ps)
        choices_ps = [line_ps, *(nearest_ps + turns * self.turn_ps for turns in (-1, 0, 1))]
        return sorted(choices_ps, key=lambda choice_ps: abs(choice_ps - self.trusted_ps))

    def nearest(self, line_ps: float, near_ps: float) -> float:
        return near_ps + math.remainder(line_ps - near_ps, self.turn_ps)

    def save(self) -> dict[str, Any]:
        return {"line_ps": self.trusted_ps, "side": self.side, "turn_lost": self.lost}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.restart(float(saved["line_ps"]), -1 if saved.get("side") == -1 else 1)
        self.lost = bool(saved.get("turn_lost"))
