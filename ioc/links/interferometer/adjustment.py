"""The two ways to an operating point at which the cable's drift leaves the output alone."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from ioc.control.phase import unwrap_deg
from ioc.links.interferometer.balance import Waves
from ioc.links.interferometer.balancing import Dither, Equaliser
from ioc.links.interferometer.circuit import middle
from ioc.links.interferometer.line import Line
from ioc.links.interferometer.nulling import DB_PER_NEPER, CoordinateSearch, LeastSquares
from ioc.links.interferometer.operations import STEADY, Operations, View, angle_deg
from ioc.links.interferometer.result import Point, Result
from ioc.links.interferometer.settings import InterferometerSettings
from ioc.links.states import CalibrationError, Method

SCAN_DEG = 180.0  # published: the pattern repeats after this
MOST_ALTERNATIONS = 4
MOST_TRIMS = 5
TRIMMED_SLOPE = 3e-4  # 3 fs for 10 ps of drift
LEAST_SUM = 1.5  # times the forward arm
WORST_NULL_DB = 15.0  # over null_dbc. A null between the two is kept, and raises an alarm.


class Adjustment:
    def __init__(
        self, ops: Operations, settings: InterferometerSettings, check_gain: Callable[[float], None]
    ) -> None:
        """`check_gain` sees the PLL's as soon as that is known."""
        self._ops, self._settings, self._check_gain = ops, settings, check_gain
        self._published = settings.method is Method.PUBLISHED
        self.line = Line(ops)
        self._equaliser = Equaliser(ops)
        self._nulling = (CoordinateSearch if self._published else LeastSquares)(
            ops, settings.null_dbc
        )
        spec, self._dither_deg = self.line.shifter.spec, settings.dither_size_deg
        self._low_deg, self._high_deg = spec.low + self._dither_deg, spec.high - self._dither_deg

    async def find(self) -> Result:
        """Leaves the tap at the chosen point, with both waves summed."""
        if self._low_deg > self._high_deg:
            raise CalibrationError("line_shifter's range is less than the dither; lower dither_deg")
        chosen, tried = await (self._scan() if self._published else self._trim())
        chosen = replace(chosen, null_dbc=await self._nulling.measure())
        self._check_null()
        await self._ops.show(View.SUM)
        gains = self.line.pll_gain, self.line.gain, self._equaliser.gain
        return Result(chosen, tuple(tried), *gains, self._ops.operations)

    async def prove(self) -> None:
        """From an earlier adjustment, a stuck actuator may need no move to seem right."""
        await self._nulling.prove()
        await self._equaliser.prove()
        await self._ops.show(View.SUM)

    async def confirm(self) -> Waves:
        """See the two waves add. A frozen meter or a stuck switch would show no slope either."""
        await self._ops.show(View.FORWARD)
        forward = await self._ops.output(STEADY)
        waves = await self.waves()
        sum_db = waves.sum_db + await self._ops.short_db()
        if (ratio := 10 ** (sum_db / 20) / abs(forward)) < LEAST_SUM:
            raise CalibrationError(
                f"the sum is {ratio:.2f} times the forward arm, not twice; "
                "check tap_meter and reflected_switch"
            )
        return waves

    async def waves(self) -> Waves:
        """The sum is read before and after the reflected wave, so that a drift cancels."""
        ops, waves = self._ops, []
        for view in (View.SUM, View.REFLECTED, View.SUM):
            await ops.show(view)
            waves.append(await ops.output(STEADY))
        before_deg, reflected_deg, after_deg = map(angle_deg, waves)
        sum_deg = (before_deg + unwrap_deg(after_deg, before_deg)) / 2
        return Waves(sum_deg, reflected_deg, 20 * math.log10(abs(waves[0])) - await ops.short_db())

    async def go_to(self, settings: Mapping[str, float]) -> None:
        for actuator in self._ops.circuit.tap_actuators:
            await self._ops.move(actuator, settings[actuator.name])

    async def _scan(self) -> tuple[Point, list[Point]]:
        """The paper's flow chart: balance and dither at every length, and take the best."""
        await self._start(middle(self.line.shifter))
        settings_deg, points = self._scan_settings_deg(), list[Point]()
        for setting_deg in settings_deg:
            self._ops.progress(2 + 95 * len(points) / len(settings_deg))
            await self.line.set(setting_deg)
            await self._balance(readings=1)
            if not points:
                self._check_null()
            points.append(await self._rate(Dither(self._ops, self.line, self._dither_deg, 1)))
        best = min(points, key=lambda at: (at.null_dbc > self._settings.null_dbc, abs(at.slope)))
        await self.line.set(best.settings[self.line.shifter.name])
        await self.go_to(best.settings)
        # The best of many noisy points may be a wild reading's work.
        again = await self._rate(Dither(self._ops, self.line, self._dither_deg, STEADY))
        self._check_suppression(again)
        return best, points

    async def _trim(self) -> tuple[Point, list[Point]]:
        """Any length will do once the waves are truly equal, and the slope says how unequal."""
        await self._start(min(max(self.line.shifter.position, self._low_deg), self._high_deg))
        self._ops.progress(15)
        await self._balance(readings=STEADY)
        self._check_null()
        await self._equaliser.align()
        self._ops.progress(45)
        dither = Dither(self._ops, self.line, self._dither_deg, STEADY)
        await dither.learn_bias()
        step_db = self._ops.circuit.balance_attenuator.spec.step
        points: list[Point] = []
        while True:
            self._ops.progress(65 + 30 * len(points) / MOST_TRIMS)
            points.append(point := await self._rate(dither))
            change_db = -2 * DB_PER_NEPER * point.slope  # the slope is half the relative excess
            done = abs(point.slope) <= TRIMMED_SLOPE or abs(change_db) <= step_db / 2
            if done or len(points) == MOST_TRIMS:
                self._check_suppression(point)
                return point, points
            await self._equaliser.weaken_forward(change_db)

    async def _start(self, line_deg: float) -> None:
        await self.line.start(line_deg)
        self._check_gain(self.line.pll_gain)
        await self._equaliser.start()

    async def _balance(self, readings: int) -> None:
        """Equalising spoils the null, and nulling changes what is to be equalled."""
        await self._nulling.improve()
        for _ in range(MOST_ALTERNATIONS):
            await self._equaliser.equalise(readings)
            if not await self._nulling.improve():
                return

    async def _rate(self, dither: Dither) -> Point:
        slope, equaliser = await dither.slope(), self._equaliser
        await dither.rest()
        settings = self._ops.circuit.tap_settings()
        null_dbc = self._nulling.depth_dbc
        return Point(settings, slope, null_dbc, equaliser.forward_db, equaliser.reflected_db)

    def _scan_settings_deg(self) -> list[float]:
        """Half a turn about the middle of the line shifter, or as much of that as it has."""
        step_deg = self._settings.scan_step_deg / abs(self.line.gain)
        fitting = math.floor((self._high_deg - self._low_deg) / step_deg) + 1
        count = min(math.ceil(SCAN_DEG / self._settings.scan_step_deg), fitting)
        return [middle(self.line.shifter) + (n - (count - 1) / 2) * step_deg for n in range(count)]

    def _check_null(self) -> None:
        if (depth_dbc := self._nulling.depth_dbc) > self._settings.null_dbc + WORST_NULL_DB:
            raise CalibrationError(
                f"the coupler's leak goes no lower than {depth_dbc:.0f} dBc, against null_dbc = "
                f"{self._settings.null_dbc:g}; check end_switch, reflected_switch, and the ranges "
                "of null_attenuator and null_shifter"
            )

    def _check_suppression(self, point: Point) -> None:
        if point.suppression_estimate < self._settings.least_estimate:
            raise CalibrationError(
                f"the estimated suppression is {point.suppression_estimate:.0f}, under "
                f"min_suppression = {self._settings.least_estimate:g}; check forward_switch, "
                "tap_meter's reference, and the ranges of balance_attenuator and balance_shifter"
            )
