"""The three lines together: what the detector says of them, and how they are kept equal."""

import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from ioc.links.delayline.board import Board
from ioc.links.delayline.line import Line
from ioc.links.delayline.settings import CAL_90, CAL_LOCAL, LINES, OPERATE
from ioc.links.protection.trial import ANSWERING
from ioc.links.signals import Quality
from ioc.links.states import Doubt, Unusable

ATTEMPTS = 4  # coarse steps in one search, the last of which is to the best code that was found
NUDGE_PS = 2.0
PROOF_CODES = 3  # steps that add up to one at least, however uneven they are
AS_LEARNT_PS = 0.7  # a code that measures within this of its table is not learnt again
UNMOVED_PS = STEADY_PS = 0.3
SURPRISE_PS = 1.5  # of a reading, across a step that should leave it as it was
AS_CALIBRATED = (0.8, 1.2)  # shares of a test move, for a control that is to cross its range

Leave = Callable[[float], Awaitable[bool]]
"""Whether work that takes so many seconds may start."""


class Lines:
    """A calibration, and the moves that rest on it.

    The lock point is where the detector reads zero on all three routes: on cal90deg it measures the
    quadrature line, on calLocal return less forward, and in operation the round trip.
    """

    def __init__(self, board: Board) -> None:
        self.board = board
        self.all = board.new_lines()
        self.forward, self.back, self.quadrature = self.all
        self.pair = (self.forward, self.back)
        self.slopes = {OPERATE: 1.0, CAL_90: 1.0, CAL_LOCAL: 1.0}
        """By route, the sign of the detector at the null that is in use."""
        self._local_zero_ps = 0.0
        self.step_s = 2 * (board.coarse_s + board.fine_s)

    @property
    def steady_ps(self) -> float:
        """How far two measurements of one thing may differ."""
        return STEADY_PS + 5 * self.board.noise_ps

    @property
    def learn_s(self) -> float:
        return 2 * (self.board.coarse_s + self.board.average_s + self._proof_s)

    @property
    def null_s(self) -> float:
        return self.board.switch_s + self.board.average_s + self.board.fine_s

    @property
    def match_s(self) -> float:
        """One line's step, and both lines' trims."""
        return self.board.coarse_s + 4 * self.null_s + 3 * self._proof_s

    @property
    def _proof_s(self) -> float:
        return self.board.average_s + 2 * self.board.fine_s

    @property
    def codes(self) -> tuple[int, int]:
        return self.forward.code, self.back.code

    @property
    def delay_ps(self) -> float:
        return (self.forward.delay_ps + self.back.delay_ps) / 2

    @property
    def bow_ps(self) -> float:
        return (self.forward.bow_ps + self.back.bow_ps) / 2

    @property
    def correction_ps(self) -> float:
        return self.delay_ps + self.bow_ps

    def forget_tables(self, shift_ps: float = 0.0) -> None:
        """Keep only the present codes, and reckon that they give `shift_ps` more."""
        for line in self.pair:
            line.table = {line.code: line.table[line.code] + shift_ps}

    def span_ps(self) -> tuple[float, float]:
        """The delays that both lines can reach without a coarse step."""
        reaches = [(line.middle_ps(line.code), line.curve.reach_ps) for line in self.pair]
        low_ps = max(middle_ps - reach_ps for middle_ps, reach_ps in reaches)
        high_ps = min(middle_ps + reach_ps for middle_ps, reach_ps in reaches)
        return min(low_ps, high_ps), max(low_ps, high_ps)

    def strain(self, delay_ps: float) -> float:
        return max(self.forward.strain(delay_ps), self.back.strain(delay_ps))

    def choose(self, now_ps: float, aim_ps: float, *, tried_only: bool = False) -> tuple[int, int]:
        forward, back = (line.choose(now_ps, aim_ps, tried_only=tried_only) for line in self.pair)
        return forward, back

    def tried(self, codes: Sequence[int]) -> bool:
        return all(line.within(c) in line.table for line, c in zip(self.pair, codes, strict=True))

    async def measure_ps(self, route: str) -> float:
        zero_ps = self._local_zero_ps if route == CAL_LOCAL else 0.0
        return self.slopes[route] * await self.board.average_ps(route) - zero_ps

    async def zero_local(self) -> None:
        """Measure from the lines as they stand, so that a detector's offset spoils nothing."""
        self._local_zero_ps += await self.measure_ps(CAL_LOCAL) - (
            self.back.delay_ps - self.forward.delay_ps
        )

    async def step_to(self, codes: Sequence[int]) -> None:
        for line, code in zip(self.pair, codes, strict=True):
            await line.step_to(code)

    async def trim_to(self, delay_ps: float) -> None:
        low_ps, high_ps = self.span_ps()
        for line in self.pair:
            await line.trim_to(min(max(delay_ps, low_ps), high_ps))

    async def renull(self) -> float:
        """cal90deg with the fine control alone. Returns how far off the null the line was."""
        off_ps = await self.measure_ps(CAL_90)
        self.quadrature.note(off_ps)
        await self.quadrature.trim_to(0.0)
        return off_ps

    async def check_null(self, before_ps: float, share: float = 1) -> None:
        """What the detector has taught the tables is good only if its own zero has kept still."""
        if abs(change_ps := await self.measure_ps(CAL_90) - before_ps) > share * self.steady_ps:
            raise Doubt(
                "detector: erratic",
                f"detector: its null on {CAL_90} moved by {change_ps:+.1f} ps during a measurement",
            )

    async def check_trims(self) -> None:
        """A fine control that has not made up for its coarse step leaves the lines unequal."""
        difference_ps = await self.measure_ps(CAL_LOCAL)
        if abs(difference_ps - (self.back.delay_ps - self.forward.delay_ps)) > SURPRISE_PS:
            for line in self.pair:
                await self._prove_fine(line, difference_ps, AS_CALIBRATED)

    async def compare(self, mean_ps: float) -> None:
        """Measure both lines as they stand, from their difference and this mean."""
        self._local_zero_ps = 0.0
        difference_ps = await self.measure_ps(CAL_LOCAL)
        await self._prove_fine(self.forward, difference_ps)
        self.forward.note(mean_ps - difference_ps / 2)
        self.back.note(mean_ps + difference_ps / 2)

    async def rematch(self, now_ps: float, aim_ps: float, leave: Leave) -> None:
        """The paper's calLocal: step each line in turn, and trim it against the one at rest."""
        for line in self.pair:
            for attempt in range(1, ATTEMPTS + 1):
                last = not await leave(self.match_s) or attempt == ATTEMPTS
                if (code := line.choose(now_ps, aim_ps, tried_only=last)) == line.code:
                    break
                await line.step_to(code)
                await line.trim_to(now_ps)
                await self._measure(line)
                if last:
                    break
            # Once more near the final setting, where the fine control's errors no longer matter.
            await line.trim_to(now_ps)
            await self._measure(line)
            await line.trim_to(now_ps)
        await self.trim_to(now_ps)

    async def learn(self, codes: Sequence[int]) -> None:
        """Step one line and then the other, and measure each against the line at rest.

        The detector stays near its null, and the noise does not add up in the lines' difference.
        """
        await self.board.route(CAL_LOCAL)
        for line, code in zip(self.pair, codes, strict=True):
            await line.step_to(code)
            await self._measure(line, keep_ps=AS_LEARNT_PS)

    def save(self) -> dict[str, Any]:
        lines = {name: line.save() for name, line in zip(LINES, self.all, strict=True)}
        return {"slopes": self.slopes, **lines}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.slopes = {route: float(saved["slopes"][route]) for route in self.slopes}
        for name, line in zip(LINES, self.all, strict=True):
            line.restore(saved[name])

    async def _measure(self, line: Line, keep_ps: float = 0.0) -> None:
        """A table learns only what the detector has been shown to see."""
        difference_ps, expected_ps = await self.measure_ps(CAL_LOCAL), line.delay_ps
        other = self.forward if line is self.back else self.back
        delay_ps = other.delay_ps + self._sign(line) * difference_ps
        if line.code in line.table and abs(delay_ps - expected_ps) < keep_ps:
            return
        await self._prove_fine(line, difference_ps)
        coarse_ps = delay_ps - line.curve.delay_ps(line.fine.position)
        others_ps = (ps for code, ps in line.table.items() if code != line.code)
        if any(abs(coarse_ps - ps) < UNMOVED_PS for ps in others_ps):
            await self.prove_coarse(line, difference_ps)
        if abs(delay_ps - expected_ps) > 2 * PROOF_CODES * line.pitch_ps:
            raise _no_response(line.coarse.name, f"is {delay_ps - expected_ps:+.0f} ps out")
        line.note(delay_ps)

    async def _prove_fine(
        self, line: Line, difference_ps: float, shares: tuple[float, float] = ANSWERING
    ) -> None:
        if not shares[0] <= (share := await self.try_fine(line, difference_ps)) <= shares[1]:
            raise _no_response(line.fine.name, f"gave {share:.0%} of a test move")

    async def try_fine(self, line: Line, difference_ps: float) -> float:
        """The share of a test move that calLocal shows, after reading this difference."""
        fine, curve, start_ps = line.fine, line.measured, line.fine.position
        size_ps = max(NUDGE_PS, 12 * self.board.noise_ps, fine.spec.step)
        middle_ps = (fine.spec.low + fine.spec.high) / 2
        await fine.nudge(start_ps + math.copysign(size_ps, middle_ps - start_ps))
        moved_ps = curve.delay_ps(fine.position) - curve.delay_ps(start_ps)
        change_ps = self._sign(line) * (await self.measure_ps(CAL_LOCAL) - difference_ps)
        await fine.nudge(start_ps)
        return change_ps / moved_ps

    async def prove_coarse(self, line: Line, before_ps: float) -> None:
        """`before_ps` is what the line's own route has just read."""
        code, route = line.code, CAL_90 if line is self.quadrature else CAL_LOCAL
        way = 1 if code + PROOF_CODES in line.codes else -1
        await line.step_to(code + way * PROOF_CODES)
        change_ps = self._sign(line) * (await self.measure_ps(route) - before_ps)
        await line.step_to(code)
        if way * change_ps < line.pitch_ps / 2:
            raise _no_response(line.coarse.name, "did not follow a test move", route)

    def _sign(self, line: Line) -> int:
        return -1 if line is self.forward else 1


def _no_response(name: str, what: str, route: str = CAL_LOCAL) -> Unusable:
    return Unusable(
        f"{name}: no response",
        f"On {route}, {name} {what}. Check it, detector and crossbar; if they are sound, "
        "Calibrate.",
        Quality.NO_SIGNAL,
    )
