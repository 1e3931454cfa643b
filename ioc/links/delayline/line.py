"""One coarse-plus-fine delay line, and what has been measured of it."""

import math
from collections.abc import Mapping
from typing import Any

from ioc.links.delayline.curve import Curve
from ioc.links.devices.actuators import ScalarActuator

CODES_IN_FINE_RANGE = 3  # as in the original: 10 ps steps under 30 ps
SEARCH_CODES = 5  # either way: enough to see past steps that go backwards
LOYALTY = 0.05  # of a code: another must be better by this much than the present one


class Line:
    """Delays count from the lock point. A code is a coarse setting in units of `pitch_ps`."""

    def __init__(self, coarse: ScalarActuator, fine: ScalarActuator) -> None:
        self.coarse, self.fine = coarse, fine
        self.curve = self.measured = Curve.nominal(fine.spec.low, fine.spec.high)
        """The fine control is driven by `curve`, and its delay is reported by `measured`."""
        self.table: dict[int, float] = {}
        """The measured delay of each code that has been tried."""
        # A finely stepped line is used on a coarser grid, so that its table stays small.
        pitch_ps, step_ps = 2 * self.curve.reach_ps / CODES_IN_FINE_RANGE, coarse.spec.step
        self.pitch_ps = max(1, round(pitch_ps / step_ps)) * step_ps if step_ps else pitch_ps
        self.codes = range(
            math.ceil(coarse.spec.low / self.pitch_ps - 1e-9),
            math.floor(coarse.spec.high / self.pitch_ps + 1e-9) + 1,
        )

    @property
    def code(self) -> int:
        return round(self.coarse.position / self.pitch_ps)

    @property
    def delay_ps(self) -> float:
        code = self.code
        off_grid_ps = self.coarse.position - code * self.pitch_ps
        return self._coarse_ps(code) + off_grid_ps + self.curve.delay_ps(self.fine.position)

    @property
    def bow_ps(self) -> float:
        """What `delay_ps` misses because the fine control is driven as if it were ideal."""
        if self.curve is self.measured:
            return 0.0
        return self.measured.delay_ps(self.fine.position) - self.curve.delay_ps(self.fine.position)

    def adopt(self, measured: Curve, *, as_ideal: bool = False) -> None:
        """A control that is driven `as_ideal` takes only its sign from the measurement."""
        spec, sign = self.fine.spec, math.copysign(1, measured.gain)
        self.measured = measured
        self.curve = Curve.nominal(spec.low, spec.high, sign) if as_ideal else measured

    def middle_ps(self, code: int) -> float:
        """The delay at this code with the fine control in the middle of its range."""
        return self._coarse_ps(code) + self.curve.middle_ps

    def strain(self, delay_ps: float) -> float:
        """How far this delay takes the fine control from its middle: 1 at either end."""
        return abs(delay_ps - self.middle_ps(self.code)) / self.curve.reach_ps

    def note(self, delay_ps: float) -> None:
        """The line has been measured to have this delay as it stands."""
        self.table[self.code] = delay_ps - self.curve.delay_ps(self.fine.position)

    def within(self, code: int) -> int:
        return min(max(code, self.codes[0]), self.codes[-1])

    def choose(self, now_ps: float, aim_ps: float, *, tried_only: bool = False) -> int:
        """The code that is best centred on `aim_ps`, of those that can give `now_ps`."""
        present, reach_ps = self.code, self.curve.reach_ps
        guess = self.within(present + round((now_ps - self.middle_ps(present)) / self.pitch_ps))
        middles_ps = {
            code: self.middle_ps(code)
            for code in (present, *range(guess - SEARCH_CODES, guess + SEARCH_CODES + 1))
            if code == present or (code in self.table if tried_only else code in self.codes)
        }
        slack_ps = LOYALTY * self.pitch_ps

        def miss_ps(code: int, delay_ps: float) -> float:
            return max(0.0, abs(middles_ps[code] - delay_ps) - reach_ps - slack_ps / 10)

        best = min(
            middles_ps,
            key=lambda code: (
                miss_ps(code, now_ps),
                abs(middles_ps[code] - aim_ps) - slack_ps * (code == present),
            ),
        )
        if best == present and miss_ps(best, now_ps + math.copysign(slack_ps, aim_ps - now_ps)):
            # The next step is wider than the fine range, so only a jump gets any nearer.
            beyond = [
                c for c in middles_ps if miss_ps(c, aim_ps) < miss_ps(best, aim_ps) - slack_ps
            ]
            return min(beyond, key=lambda code: miss_ps(code, now_ps), default=best)
        return best

    async def step_to(self, code: int) -> None:
        setting_ps = self.within(code) * self.pitch_ps
        if not self.coarse.is_at(setting_ps):
            await self.coarse.move(setting_ps)

    async def trim_to(self, delay_ps: float) -> None:
        """Get as near to this delay as the fine control can."""
        setting_ps = self.curve.setting_ps(delay_ps - self._coarse_ps(self.code))
        if abs(setting_ps - self.fine.position) > self.fine.spec.step / 2:
            await self.fine.move(setting_ps)

    def save(self) -> dict[str, Any]:
        return {
            "pitch_ps": self.pitch_ps,
            "table_ps": {str(code): round(ps, 4) for code, ps in sorted(self.table.items())},
            "fine_settings_ps": self.measured.settings_ps,
            "fine_delays_ps": self.measured.delays_ps,
            "as_ideal": self.curve is not self.measured,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        if not math.isclose(saved["pitch_ps"], self.pitch_ps):
            raise ValueError(f"{self.coarse.name} or {self.fine.name} has another step or range")
        measured = Curve(saved["fine_settings_ps"], saved["fine_delays_ps"])
        self.adopt(measured, as_ideal=bool(saved["as_ideal"]))
        self.table = {int(code): float(ps) for code, ps in saved["table_ps"].items()}

    def _coarse_ps(self, code: int) -> float:
        """Measured, or else guessed from the nearest code that was."""
        if code in self.table:
            return self.table[code]
        if not self.table:
            return (code - (self.codes[0] + self.codes[-1]) / 2) * self.pitch_ps
        nearest = min(self.table, key=lambda tried: abs(tried - code))
        return self.table[nearest] + (code - nearest) * self.pitch_ps
