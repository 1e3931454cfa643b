"""cal90deg and calLocal, and for the enhanced method the coarse tables."""

import math
from collections.abc import Sequence

import numpy as np

from ioc.links.delayline.board import Board
from ioc.links.delayline.curve import Curve
from ioc.links.delayline.line import Line
from ioc.links.delayline.lines import ATTEMPTS, Lines
from ioc.links.delayline.settings import CAL_90, CAL_LOCAL, OPERATE
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.states import CalibrationError
from ioc.links.supervision.procedure import Procedure

LINEAR_DEG = 60.0  # a probing step from here cannot reach the tip of the triangle
ESCAPES_DEG = (45.0, -45.0)  # from near a tip, one of these leads to within LINEAR_DEG
PROBE_DEG = 25.0  # large against the error of a coarse step
NULL_CODES = 4  # a coarse null is this close at worst
PLAUSIBLE_GAIN = (0.4, 2.5)
CURVE_POINTS, CURVE_ORDER, CURVE_KNOTS = 9, 3, 33
NULL_DRIFT = 3  # a calibration may take minutes, in which the null moves more than in a step
LEARNING_S = 20.0  # spent on the tables at first; the rest is learnt between beams


class Calibrator:
    def __init__(self, board: Board, run: Procedure) -> None:
        self._board, self._run = board, run
        self.lines = Lines(board)

    async def start_from(self, positions: dict[str, float]) -> None:
        """Put the disturbing actuators at these positions, or else in their middles."""
        board = self._board
        for actuator in board.disturbing:
            await self._run.step(board.coarse_s + board.fine_s, 0)
            await actuator.move(
                positions.get(actuator.name, (actuator.spec.low + actuator.spec.high) / 2)
            )
        for line in self.lines.all:
            await self._run.step(board.coarse_s + board.fine_s)
            await line.step_to(line.code)
            await line.fine.move((line.fine.spec.low + line.fine.spec.high) / 2)

    async def measure_response(self) -> None:
        board = self._board
        await self._run.step(board.switch_s, 2)
        await board.route(CAL_LOCAL)
        fine, detector = self.lines.back.fine, board.detector
        board.dynamics.adopt(
            await board.dynamics.measure_response(
                self._run, fine, _third(fine), detector.read, detector.spec
            )
        )

    async def cal90deg(self) -> float:
        """Null the detector with the quadrature line alone. Returns what is left, in ps."""
        board, lines, line = self._board, self.lines, self.lines.quadrature
        self._run.progress(5)
        await self.find_null(CAL_90, [line])
        line.adopt(await self._fine_curve(line, CAL_90, 1))
        for _ in range(ATTEMPTS):
            await self._run.step(lines.null_s + board.coarse_s)
            line.note(await lines.measure_ps(CAL_90))
            if (code := line.choose(0.0, 0.0)) == line.code:
                break
            await line.step_to(code)
        await self._run.step(3 * lines.null_s)
        await lines.renull()
        await lines.renull()
        return await lines.measure_ps(CAL_90)

    async def cal_local(self, *, as_ideal: bool) -> None:
        """Bring the return line to the forward line's delay, and try their fine controls."""
        lines = self.lines
        self._run.progress(20)
        await self.find_null(CAL_LOCAL, [lines.back])
        detector = self._board.detector
        for line in lines.pair:
            for actuator, size_ps in (
                (line.coarse, 3 * line.pitch_ps),
                (line.fine, _third(line.fine)),
            ):
                await self._board.dynamics.measure_backlash(
                    self._run, actuator, size_ps, detector.read, detector.spec
                )
        for line, sign, percent in ((lines.forward, -1, 30), (lines.back, 1, 40)):
            self._run.progress(percent)
            line.adopt(await self._fine_curve(line, CAL_LOCAL, sign), as_ideal=as_ideal)

    async def find_null(self, route: str, lines: Sequence[Line]) -> None:
        """Step these lines together to the nearest null on a route, and note its slope."""
        board, starts = self._board, [line.code for line in lines]
        names = " and ".join(line.coarse.name for line in lines)

        async def read_at(shift_ps: float) -> tuple[float, float]:
            await self._run.step(len(lines) * board.coarse_s + self.lines.null_s)
            await board.route(route)
            moved_ps = 0.0
            for line, start in zip(lines, starts, strict=True):
                await line.step_to(start + round(shift_ps / len(lines) / line.pitch_ps))
                moved_ps += (line.code - start) * line.pitch_ps
            return moved_ps, await board.average_ps(route)

        for escape_deg in (0.0, *ESCAPES_DEG):
            at_ps, reading_ps = await read_at(escape_deg * board.ps_per_deg)
            if abs(reading_ps) <= LINEAR_DEG * board.ps_per_deg:
                break
        upwards = 2 * lines[0].code < lines[0].codes[0] + lines[0].codes[-1]
        probe_ps = PROBE_DEG * board.ps_per_deg * (1 if upwards else -1)
        probed_ps, answer_ps = await read_at(at_ps + probe_ps)
        gain = (answer_ps - reading_ps) / (probed_ps - at_ps) if probed_ps != at_ps else 0.0
        _check_gain(gain, names, route)
        self.lines.slopes[route] = math.copysign(1, gain)

        close_ps = sum(line.pitch_ps for line in lines)
        for _ in range(ATTEMPTS):
            at_ps, reading_ps = await read_at(at_ps - reading_ps / gain)
            if abs(reading_ps) <= 1.5 * close_ps:
                return
        if abs(reading_ps) > NULL_CODES * close_ps:
            change = "more" if reading_ps / gain < 0 else "less"
            raise CalibrationError(
                f"on {route} the detector's null is out of the range of {names}; "
                f"that path needs at least {abs(reading_ps):.0f} ps {change} cable"
            )

    async def match(self, delay_ps: float, fibre_ps: float) -> float:
        """Give both lines this delay. Returns the difference that is left between them, in ps."""
        lines = self.lines

        async def leave(duration_s: float) -> bool:
            await self._run.step(duration_s)
            return True

        await self._run.step(3 * lines.null_s, 55)
        await lines.compare(await lines.measure_ps(OPERATE) / 2 - fibre_ps)
        await lines.rematch(delay_ps, delay_ps, leave)
        lines.forget_tables(-lines.bow_ps)
        await self._run.step(lines.null_s)
        return await lines.measure_ps(CAL_LOCAL)

    async def learn_tables(self) -> None:
        """Measure as many codes either side of the present ones as the devices' speed allows."""
        lines, home = self.lines, self.lines.codes
        reach = max(1, int(LEARNING_S / lines.learn_s / 2))
        for done, direction in enumerate((1, -1)):
            for offset in range(1, reach + 1):
                percent = 60 + 19 * (done + offset / reach)
                await self._run.step(lines.learn_s + self._board.switch_s, percent)
                await lines.learn([code + direction * offset for code in home])
            await self._run.step(lines.step_s)
            await lines.step_to(home)

    async def finish(self, correction_ps: float, null_ps: float) -> None:
        lines = self.lines
        # A crossbar that stuck for a while, or a detector that was reversed, leaves a wrong slope.
        for line, route in ((lines.back, CAL_LOCAL), (lines.quadrature, CAL_90)):
            await self._run.step(2 * (lines.null_s + self._board.coarse_s))
            await lines.prove_coarse(line, await lines.measure_ps(route))
        await self._run.step(lines.null_s)
        await lines.check_null(null_ps, share=NULL_DRIFT)
        delay_ps = correction_ps - lines.bow_ps
        await self._run.step(lines.step_s + self._board.switch_s, 99)
        await lines.step_to(lines.choose(delay_ps, delay_ps, tried_only=True))
        await lines.trim_to(delay_ps)
        await self._board.route(OPERATE)

    async def _fine_curve(self, line: Line, route: str, sign: int) -> Curve:
        spec, start_ps = line.fine.spec, line.fine.position
        settings_ps, delays_ps = [], []
        for setting_ps in np.linspace(spec.low, spec.high, CURVE_POINTS).tolist():
            await self._run.step(self.lines.null_s + self._board.fine_s)
            settings_ps.append(await line.fine.move(setting_ps))
            delays_ps.append(sign * await self.lines.measure_ps(route))
        await line.fine.move(start_ps)
        _check_gain((delays_ps[-1] - delays_ps[0]) / (spec.high - spec.low), line.fine.name, route)
        smooth = np.polynomial.Polynomial.fit(settings_ps, delays_ps, CURVE_ORDER)
        knots_ps = np.linspace(spec.low, spec.high, CURVE_KNOTS)
        try:
            return Curve(knots_ps.tolist(), (smooth(knots_ps) - np.mean(delays_ps)).tolist())
        except ValueError:
            raise CalibrationError(
                f"the delay of {line.fine.name} turns back within its range; narrow the range"
            ) from None


def _third(fine: ScalarActuator) -> float:
    return (fine.spec.high - fine.spec.low) / 3


def _check_gain(gain: float, names: str, route: str) -> None:
    if not PLAUSIBLE_GAIN[0] <= abs(gain) <= PLAUSIBLE_GAIN[1]:
        raise CalibrationError(
            f"on {route} the detector follows {names} with a gain of {gain:.2f}, not about ±1; "
            "check the signal, the crossbar's routes and the scales"
        )
