"""The loop as the guard sees it: two fine controls, and a detector whose reading is a triangle."""

from collections.abc import Sequence

from ioc.links.delayline.line import Line
from ioc.links.delayline.lines import Lines
from ioc.links.delayline.settings import CAL_LOCAL, OPERATE
from ioc.links.devices.operating_point import OperatingPoint
from ioc.links.protection.path import Leg, Path
from ioc.links.protection.trial import ANSWERING


class RoundTrip(Path):
    folds = True
    between = ("crossbar",)

    def __init__(self, lines: Lines, point: OperatingPoint) -> None:
        self.lines, self.meter, self._point = lines, lines.board.detector, point
        self.ps_per_read = lines.board.ps_per_deg / 2
        self.turn_ps = 360 * self.ps_per_read
        self.reading_deg = 0.0
        """The latest."""

    @property
    def reading_ps(self) -> float:
        return self.lines.slopes[OPERATE] * self.reading_deg * self.ps_per_read

    async def read_ps(self) -> float:
        self.reading_deg = await self.lines.board.detector.read()
        return self.reading_ps

    @property
    def correction_ps(self) -> float:
        return self.lines.correction_ps

    @property
    def skew_ps(self) -> float:
        forward, back = (line.delay_ps + line.bow_ps for line in self.lines.pair)
        return (forward - back) / 2

    @property
    def legs(self) -> Sequence[Leg]:
        return [self._leg(line) for line in self.lines.pair]

    async def shift(self, change_ps: float) -> None:
        for line in self.lines.pair:
            await line.trim_to(line.delay_ps + change_ps)

    async def meter_is_reversed(self) -> bool | None:
        lines = self.lines
        if not await self._point.fits(3 * lines.null_s):
            return None
        async with self._point.excursion():
            share = await lines.try_fine(lines.back, await lines.measure_ps(CAL_LOCAL))
            await lines.measure_ps(OPERATE)  # so that a late meter catches up
        return share < ANSWERING[0]

    def accept(self, reading_ps: float, target_ps: float) -> float:
        """It counts from the nearest null, as ever. The controller moves its target instead."""
        return reading_ps

    def _leg(self, line: Line) -> Leg:
        curve = line.measured
        return Leg(
            line.fine,
            curve.slope(line.fine.position) / 2,
            hidden=line is self.lines.back,
            curve_ps=lambda setting_ps: curve.delay_ps(setting_ps) / 2,
        )
